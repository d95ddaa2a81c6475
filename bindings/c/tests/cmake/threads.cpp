// Several threads share one solver, and each hears only of its own progress and its own errors.
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "../check.h"

template <typename T> using Owned = std::unique_ptr<T, void (*)(T *)>;

static thread_local int measurements = 0;

// Moving a cloud by `shift` costs its square.
static void move_by(const sinkhorn_solver *solver, int shift) {
    std::vector<double> source, target;
    for (int i = 0; i < 20; i++) {
        source.push_back(i);
        target.push_back(19 - i + shift);
    }
    Owned<sinkhorn_problem> problem(between(doubles(source.data(), 20, 1), doubles(target.data(), 20, 1), 0.1),
                                    sinkhorn_problem_free);
    Owned<sinkhorn_solution> solution(converged(solver, problem.get()), sinkhorn_solution_free);
    NEAR(number(solution.get(), SINKHORN_NUMBER_TRANSPORT_COST), shift * shift, 0.01 * shift * shift);
    CHECK(measurements > 0);

    CHECK(std::string(sinkhorn_last_error()).empty());
    REFUSED(sinkhorn_problem_set(problem.get(), SINKHORN_OPTION_NORMALIZE, 10 + shift),
            std::to_string(10 + shift).c_str());
}

int main() {
    sinkhorn_solver *made;
    OK(sinkhorn_solver_new(SINKHORN_BACKEND_AUTO, &made));
    Owned<sinkhorn_solver> solver(made, sinkhorn_solver_free);
    auto count = [](void *, const sinkhorn_progress *) { return ++measurements > 0; };
    OK(sinkhorn_solver_set_progress(solver.get(), count, nullptr));

    std::vector<std::thread> threads;
    for (int shift = 1; shift <= 4; shift++) threads.emplace_back(move_by, solver.get(), shift);
    for (std::thread &thread : threads) thread.join();
    CHECK(measurements == 0 && std::string(sinkhorn_last_error()).empty());
    puts("sinkhorn works from C++");
}
