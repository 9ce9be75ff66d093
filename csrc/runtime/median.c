#include "runtime/median.h"

/* Hoare's selection. */
double ad_select_rank(double *values, int64_t n, int64_t rank) {
    for (int64_t low = 0, high = n - 1; low < high;) {
        double pivot = values[rank];
        int64_t i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (values[j] > pivot) j--;
            if (i > j) break;
            double swapped = values[i];
            values[i++] = values[j];
            values[j--] = swapped;
        }
        if (j < rank) low = i;
        if (rank < i) high = j;
    }
    return values[rank];
}

double ad_median(double *values, int64_t n) {
    double upper = ad_select_rank(values, n, n / 2), lower = n % 2 ? upper : values[0];
    for (int64_t i = 1; i < n / 2; i++) lower = values[i] > lower ? values[i] : lower;
    return (lower + upper) / 2;
}
