<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Ball" guid="{ball}" numberOfEventIndicators="1">
  <ModelExchange modelIdentifier="ball"><SourceFiles><File name="ball.c"/></SourceFiles></ModelExchange>
  <DefaultExperiment stopTime="1.5" tolerance="1e-9"/>
  <ModelVariables>
    <ScalarVariable name="h" valueReference="0" causality="output" initial="exact"><Real unit="m" start="1"/></ScalarVariable>
    <ScalarVariable name="v" valueReference="1" causality="output"><Real unit="m/s"/></ScalarVariable>
    <ScalarVariable name="der(h)" valueReference="1"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="der(v)" valueReference="2"><Real derivative="2"/></ScalarVariable>
    <ScalarVariable name="g" valueReference="2" causality="parameter" variability="tunable"><Real start="8"/></ScalarVariable>
    <ScalarVariable name="e" valueReference="3" causality="parameter" variability="fixed"><Real start="0.8"/></ScalarVariable>
    <ScalarVariable name="lift" valueReference="4" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="bounces" valueReference="5" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="ticks" valueReference="6" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="last_bounce" valueReference="7" causality="parameter" variability="fixed"><Real start="99"/></ScalarVariable>
    <ScalarVariable name="fail_at" valueReference="8" causality="parameter" variability="fixed"><Real start="99"/></ScalarVariable>
    <ScalarVariable name="steps" valueReference="10" variability="discrete"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure><Derivatives><Unknown index="3"/><Unknown index="4"/></Derivatives></ModelStructure>
</fmiModelDescription>
