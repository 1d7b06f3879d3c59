#include "heating.h"

#include <math.h>

#define PERIOD 1.0f // s
#define MAX_HEAT 8.0f // kW

Sensors sensors;
Actuators actuators;
Calibration calibration = {21.1f, 1.0f, 0.003f, 0.08f, {2.0f, 3.0f, 4.0f, 5.0f}};

static float integral;

static float clamp(float x, float low, float high)
{
    return fminf(fmaxf(x, low), high);
}

static float pump_limit(float source)
{
    const float position = clamp((source + 20.0f) / 10.0f, 0.0f, 2.999f);
    const float *limit = &calibration.pump_limit[(int)position];
    return limit[0] + (position - floorf(position)) * (limit[1] - limit[0]);
}

void heating_init(void)
{
    integral = 0.0f;
}

void heating_step(void)
{
    const float error = calibration.setpoint - 0.01f * sensors.cabin;
    const float wanted = calibration.loss * (calibration.setpoint - sensors.ambient) + calibration.kp * error + integral;
    const float heat = clamp(wanted, 0.0f, MAX_HEAT);
    if (heat == wanted) integral += PERIOD * calibration.ki * error;

    // The heat pump takes the warmer source, and the heater gives the rest.
    const float drive_share = clamp((sensors.drive - sensors.ambient) / 2.0f, 0.0f, 1.0f);
    const float pumped = fminf(heat, pump_limit(fmaxf(sensors.drive, sensors.ambient)));
    actuators.from_drive = drive_share * pumped;
    actuators.from_air = pumped - actuators.from_drive;
    actuators.heater = heat - pumped;
    actuators.fan = actuators.from_air > 0.0f && sensors.speed < 50.0f ? 40 : 0;
}
