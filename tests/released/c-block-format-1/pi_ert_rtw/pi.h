/* A PI controller, written with the interface that Embedded Coder gives a model. */
#ifndef PI_H
#define PI_H
#include "rtwtypes.h"

typedef struct {
  struct { real32_T cells[3]; } Pack; /* degC */
  int16_T Reference;                  /* 1/16 K above -40 degC */
  boolean_T Enable;
} ExtU_pi_T;
typedef struct { real32_T Cooling; uint8_T Calls; } ExtY_pi_T;
typedef struct { real32_T Kp, Ki; } P_pi_T;
typedef struct { const char *errorStatus; } RT_MODEL_pi_T;
#define rtmGetErrorStatus(rtm) ((rtm)->errorStatus)

extern ExtU_pi_T pi_U;
extern ExtY_pi_T pi_Y;
extern P_pi_T pi_P;
extern RT_MODEL_pi_T *const pi_M;
extern void pi_initialize(void);
extern void pi_step(void);
extern void pi_terminate(void);
#endif
