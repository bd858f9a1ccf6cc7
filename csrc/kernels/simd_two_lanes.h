/* The words that every 128-bit instruction set spells alike. */
INLINE vd vd_splat(double x) { return (vd){x, x}; }
INLINE vf vf_splat(float x) { return (vf){x, x, x, x}; }
INLINE vd vd_of_half(vi x, int half) {
    return (vd){(int32_t)x[2 * half], (int32_t)x[2 * half + 1]};
}
INLINE double vd_sum(vd x) { return x[0] + x[1]; }

INLINE vd vd_load_part(const double *p, int count) { return (vd){p[0], count > 1 ? p[1] : 0}; }
INLINE vf vf_load_part(const float *p, int count) {
    return (vf){p[0], count > 1 ? p[1] : 0, count > 2 ? p[2] : 0, count > 3 ? p[3] : 0};
}
INLINE void vd_store_part(double *p, vd x, int count) {
    UNROLL for (int i = 0; i < 2; i++) if (i < count) p[i] = x[i];
}
INLINE void vf_store_part(float *p, vf x, int count) {
    UNROLL for (int i = 0; i < 4; i++) if (i < count) p[i] = x[i];
}
INLINE vd vd_widen_part(const float *p, int count) { return (vd){p[0], count > 1 ? p[1] : 0}; }
INLINE void vd_narrow_part(float *p, vd x, int count) {
    UNROLL for (int i = 0; i < 2; i++) if (i < count) p[i] = (float)x[i];
}

INLINE void vd_transpose(vd x[2]) {
    const vd top = x[0], low = x[1];
    x[0] = (vd){top[0], low[0]};
    x[1] = (vd){top[1], low[1]};
}
