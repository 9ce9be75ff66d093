/* The kernel of rows.h, for the table in kernel.c. */
#ifndef AD_LOGON_ROWS_KERNEL_H
#define AD_LOGON_ROWS_KERNEL_H

#include "logon/rows.h"
#include "runtime/simd.h"

void AD_KERNEL(ad_multiply_rows)(const ad_rows_job *job, const ad_rows_scratch *scratch);

#endif
