/* Cabin heating of an electric car, as it would run on its ECU. */
#ifndef HEATING_H
#define HEATING_H

#include <stdint.h>

typedef struct {
    int16_t cabin; /* 0.01 degC */
    float ambient; /* degC */
    float drive;   /* degC */
    float speed;   /* km/h */
} Sensors;

typedef struct {
    float from_air;   /* kW, by the heat pump */
    float from_drive; /* kW, likewise */
    float heater;     /* kW */
    uint8_t fan;      /* % */
} Actuators;

typedef struct {
    float setpoint;      /* degC */
    float kp;            /* kW/K */
    float ki;            /* kW/(K s) */
    float loss;          /* kW/K, of the cabin to the outside */
    float pump_limit[4]; /* kW, with a source at -20, -10, 0 and 10 degC */
} Calibration;

extern Sensors sensors;
extern Actuators actuators;
extern Calibration calibration;

void heating_init(void);
void heating_step(void); /* every second */

#endif
