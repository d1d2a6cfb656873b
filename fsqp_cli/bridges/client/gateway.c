/* [x, f, g, lambda, info] = fsqp(mode, iprint, obj, constr, gradob, gradcn, nf, nineqn, nineq,
 *                                neqn, neq, miter, udelta, bigbnd, bl, bu, x0, tol1, tol2)
 *
 * The calling sequence of fsqp.m, as a MEX file. It uses only the documented MEX interface, and
 * is tested in GNU Octave. It has not been run in MATLAB.
 */
#include <string.h>

#include "frames.h"
#include "mex.h"

enum { ARGUMENTS = 19, FIRST_ROUTINE = 2 };

typedef struct {
    const mxArray **arguments;
    mxArray **outputs;
    int wanted;
} Call;

static mxArray *applied(const char *function, const mxArray *value)
{
    mxArray *result, *argument = (mxArray *)value;
    mexCallMATLAB(1, &result, 1, &argument, function);
    return result;
}

static mxArray *column(Array array)
{
    mxArray *made = mxCreateDoubleMatrix((mwSize)array.count, 1, mxREAL);
    if (array.count) memcpy(mxGetPr(made), array.numbers, array.count * sizeof(double));
    return made;
}

/* A complex entry is undefined. `real` and `imag` serve under either layout of such arrays. */
static mxArray *real_or_nan(const mxArray *value)
{
    mxArray *real = applied("real", value), *imaginary = applied("imag", value);
    for (size_t i = 0; i < (size_t)mxGetNumberOfElements(real); i++) {
        if (mxGetPr(imaginary)[i] != 0) mxGetPr(real)[i] = mxGetNaN();
    }
    mxDestroyArray(imaginary);
    return real;
}

static void send_value(Exchange *exchange, const mxArray *value)
{
    mxArray *simpler = NULL;
    if (mxIsEmpty(value)) {
        fsqp_send(exchange, NUMBERS, 0, NULL, 0);
    } else if (!mxIsNumeric(value) && !mxIsLogical(value)) {
        fsqp_send_text(exchange, OTHER, mxGetClassName(value));
    } else if (mxIsSparse(value)) {
        simpler = applied("full", value);
    } else if (!mxIsDouble(value)) {
        simpler = applied("double", value);
    } else if (mxIsComplex(value)) {
        simpler = real_or_nan(value);
    } else {
        fsqp_send(exchange, NUMBERS, mxGetM(value), mxGetPr(value), mxGetNumberOfElements(value));
    }
    if (simpler) {
        send_value(exchange, simpler);
        mxDestroyArray(simpler);
    }
}

static bool is_function(const mxArray *value)
{
    return mxIsClass(value, "function_handle") || mxIsClass(value, "inline")
           || (mxIsChar(value) && mxGetM(value) == 1 && !mxIsEmpty(value));
}

static void send_arguments(void *data, Exchange *exchange)
{
    const Call *call = data;
    for (int k = 0; k < ARGUMENTS; k++) {
        int routine = OBJ + k - FIRST_ROUTINE;
        if (routine >= OBJ && routine <= GRADCN && is_function(call->arguments[k])) {
            fsqp_send(exchange, FUNCTION, (size_t)routine, NULL, 0);
        } else {
            send_value(exchange, call->arguments[k]);
        }
    }
}

/* An error in the routine passes through to the caller as it is. */
static void call_routine(void *data, Exchange *exchange, enum Asked routine, int j, Array x)
{
    const Call *call = data;
    mxArray *function = (mxArray *)call->arguments[FIRST_ROUTINE + routine - OBJ];
    mxArray *answer = NULL, *given[] = {function, column(x), mxCreateDoubleScalar(j)};
    mexCallMATLAB(1, &answer, 3, given, "feval");
    if (!answer) mexErrMsgIdAndTxt("fsqp:usage", "a callback returned no value");
    send_value(exchange, answer);
    mxDestroyArray(answer);
    mxDestroyArray(given[1]);
    mxDestroyArray(given[2]);
}

static void print(int stream, const char *text)
{
    mxArray *given[] = {mxCreateDoubleScalar(stream), mxCreateString("%s"), mxCreateString(text)};
    mexCallMATLAB(0, NULL, 3, given, "fprintf");
    for (int k = 0; k < 3; k++) mxDestroyArray(given[k]);
}

static void take_outputs(void *data, const Array outputs[OUTPUTS])
{
    const Call *call = data;
    for (int k = 0; k < call->wanted; k++) call->outputs[k] = column(outputs[k]);
}

void mexFunction(int nlhs, mxArray *plhs[], int nrhs, const mxArray *prhs[])
{
    static const Caller mex = {send_arguments, call_routine, print, take_outputs};
    if (nrhs != ARGUMENTS) {
        mexErrMsgIdAndTxt("fsqp:usage", "expected %d arguments, not %d", ARGUMENTS, nrhs);
    }
    if (nlhs > OUTPUTS) {
        mexErrMsgIdAndTxt("fsqp:usage", "there are %d outputs, not %d", OUTPUTS, nlhs);
    }
    Call call = {prhs, plhs, nlhs ? nlhs : 1};
    Failure failure;
    if (!fsqp_solve(&mex, &call, &failure)) mexErrMsgIdAndTxt("fsqp:engine", "%s", failure.text);
}
