#include "pi.h"

P_pi_T pi_P = { 0.1F, 0.25F };
