/* D = tcprobe_gemm(DEVICE, A, B, C, OPTION...) gives A*B + C in MATLAB or Octave, bit for bit as the device would.
 *
 *   mex tcprobe_gemm.c -ltcprobe
 *   D = tcprobe_gemm('sim:a100', A, B, [], '--in=fp16', '--out=fp32');
 *
 * The matrices are real doubles or singles, and C may be empty or left out. D is a double, which holds every format.
 */
#include <stdio.h>
#include <tcprobe.h>

#include "mex.h"

static tcprobe_array matrix(const mxArray *x, int64_t shape[2], int64_t strides[2]) {
    if (!(mxIsDouble(x) || mxIsSingle(x)) || mxIsComplex(x) || mxIsSparse(x) || mxGetNumberOfDimensions(x) != 2) {
        mexErrMsgIdAndTxt("tcprobe:type", "A, B and C must be full, real matrices of doubles or singles");
    }
    shape[0] = mxGetM(x), shape[1] = mxGetN(x);
    strides[0] = 1, strides[1] = shape[0];
    tcprobe_array a = {mxGetData(x), mxIsDouble(x) ? "fp64" : "fp32", 2, shape, strides};
    return a;
}

static char *text(const mxArray *x) {
    if (!mxIsChar(x)) mexErrMsgIdAndTxt("tcprobe:type", "the device and the options must be text in single quotes");
    return mxArrayToString(x);
}

/* check frees the message before it reports, since an error does not return. */
static void check(int status, char *message) {
    char copy[4096];
    snprintf(copy, sizeof copy, "%s", message ? message : "");
    tcprobe_free(message);
    if (status != TCPROBE_OK) mexErrMsgIdAndTxt("tcprobe:refused", "%s", copy);
    if (copy[0]) mexWarnMsgIdAndTxt("tcprobe:warning", "%s", copy);
}

void mexFunction(int nlhs, mxArray *plhs[], int nrhs, const mxArray *prhs[]) {
    if (nrhs < 3 || nlhs > 1) mexErrMsgIdAndTxt("tcprobe:usage", "call it as D = tcprobe_gemm(DEVICE, A, B, C, OPTION...)");
    int64_t shapes[4][2], strides[4][2];
    tcprobe_product product = {.a = matrix(prhs[1], shapes[0], strides[0]), .b = matrix(prhs[2], shapes[1], strides[1])};
    if (nrhs > 3 && !mxIsEmpty(prhs[3])) product.c = matrix(prhs[3], shapes[2], strides[2]);
    const char **options = mxCalloc(nrhs, sizeof *options);
    for (int i = 4; i < nrhs; i++) options[i - 4] = text(prhs[i]);
    product.options = options;

    tcprobe_device device = 0;
    tcprobe_array d;
    int64_t shape[TCPROBE_MAX_DIMENSIONS];
    char *message;
    int status = tcprobe_open(text(prhs[0]), NULL, &device, &message);
    if (status == TCPROBE_OK) status = tcprobe_shape(device, &product, &d, shape, &message);
    if (status == TCPROBE_OK) {
        plhs[0] = mxCreateDoubleMatrix(shape[0], shape[1], mxREAL);
        d = matrix(plhs[0], shapes[3], strides[3]);
        status = tcprobe_matmul(device, &product, &d, &message);
    }
    tcprobe_close(device);
    check(status, message);
}
