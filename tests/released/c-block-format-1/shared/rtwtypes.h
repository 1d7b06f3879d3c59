#ifndef RTWTYPES_H
#define RTWTYPES_H
typedef float real32_T;
typedef short int16_T;
typedef unsigned char uint8_T;
typedef unsigned char boolean_T;
typedef unsigned long ulong_T;
#endif
