// Runs the tests on the CPU, or with the argument "gpu" on any adapter.
#include "check.h"

int main(int count, char **arguments) {
    bool on_gpu = count > 1 && strcmp(arguments[1], "gpu") == 0;
    sinkhorn_backend backend = on_gpu ? SINKHORN_BACKEND_GPU : SINKHORN_BACKEND_CPU;
    test_transport(backend);
    test_color(backend);
    test_misuse();
    printf("sinkhorn %s works from C, on the %s\n", sinkhorn_version(), on_gpu ? "GPU" : "CPU");
    return 0;
}
