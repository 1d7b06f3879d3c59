#include "pi.h"
#include <limits.h>
#include <math.h>
#include <string.h>

#if ( ULONG_MAX != (0xFFFFFFFFU) ) || ( LONG_MAX != (0x7FFFFFFF) )
#error The code is for a compiler with a different sized ulong/long.
#endif

ExtU_pi_T pi_U;
ExtY_pi_T pi_Y;
static RT_MODEL_pi_T pi_M_;
RT_MODEL_pi_T *const pi_M = &pi_M_;
static real32_T integral; // which pi_initialize leaves to the loader

void pi_initialize(void)
{
  (void)memset(&pi_U, 0, sizeof pi_U);
}

void pi_step(void)
{
  real32_T hottest = fmaxf(fmaxf(pi_U.Pack.cells[0], pi_U.Pack.cells[1]), pi_U.Pack.cells[2]);
  real32_T error = hottest - (pi_U.Reference / 16.0F - 40.0F);
  if (hottest > TRIP_C) pi_M->errorStatus = "a cell is too hot";
  integral += 0.5F * pi_P.Ki * error;
  pi_Y.Cooling = pi_U.Enable ? pi_P.Kp * error + integral : 0.0F;
  pi_Y.Calls++;
}

void pi_terminate(void)
{
}
