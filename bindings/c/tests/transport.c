// Solves, against values that are known in closed form.
#include "check.h"

// Two points on each side, a distance of 1 apart, trade the share 1 / (1 + exp(1 / epsilon)) of their mass.
static void a_batch_has_its_closed_forms(const sinkhorn_solver *solver) {
    const double ends[] = {0, 1};
    const double epsilons[] = {0.5, 1};
    sinkhorn_problem *problems[2];
    sinkhorn_solution *solutions[2];
    for (int i = 0; i < 2; i++) problems[i] = between(doubles(ends, 2, 1), doubles(ends, 2, 1), epsilons[i]);
    OK(sinkhorn_solve(solver, problems, 2, solutions));

    for (int i = 0; i < 2; i++) {
        sinkhorn_problem_free(problems[i]);
        const sinkhorn_solution *solution = solutions[i];
        double traded = 1 / (1 + exp(1 / epsilons[i]));
        CHECK(sinkhorn_solution_status(solution) == SINKHORN_STATUS_CONVERGED);
        CHECK(strlen(sinkhorn_solution_device(solution)) > 0);
        NEAR(number(solution, SINKHORN_NUMBER_TRANSPORT_COST), traded, 1e-4);
        NEAR(number(solution, SINKHORN_NUMBER_REGULARIZED_COST), epsilons[i] * log(2 * (1 - traded)), 1e-4);
        NEAR(number(solution, SINKHORN_NUMBER_MASS), 1, 1e-4);
        NEAR(number(solution, SINKHORN_NUMBER_MARGINAL_ERROR), 0, 1e-3);
        CHECK(number(solution, SINKHORN_NUMBER_EPSILON) == epsilons[i]);

        double plan[4], f[2], g[2];
        read_array(solution, SINKHORN_ARRAY_PLAN, room(plan, 2, 2));
        read_array(solution, SINKHORN_ARRAY_SOURCE_POTENTIAL, room(f, 2, 1));
        read_array(solution, SINKHORN_ARRAY_TARGET_POTENTIAL, room(g, 1, 2));
        NEAR(plan[1], traded / 2, 1e-4);
        NEAR(exp((f[0] + g[1] - 1) / epsilons[i]) / 4, traded / 2, 1e-4);

        size_t count;
        OK(sinkhorn_solution_entries(solution, 0.25, NULL, 0, &count));
        CHECK(count == 2);
        sinkhorn_solution_free(solutions[i]);
    }
}

static void points_are_read_from_structs_and_mapped_into_them(const sinkhorn_solver *solver) {
    struct particle {
        char name;
        float position[2];
        float goal[2];
    } particles[] = {{'a', {0, 0}, {0, 0}}, {'b', {1, 0}, {0, 0}}, {'c', {0, 1}, {0, 0}}};
    const double raised[] = {0, 3, 0, 2, 1, 2};
    sinkhorn_matrix positions = {particles[0].position, SINKHORN_TYPE_F32, 3, 2, sizeof(struct particle)};
    sinkhorn_output goals = {particles[0].goal, SINKHORN_TYPE_F32, 3, 2, sizeof(struct particle)};

    sinkhorn_problem *problem = between(positions, doubles(raised, 3, 2), 0.05);
    sinkhorn_solution *solution = converged(solver, problem);
    read_array(solution, SINKHORN_ARRAY_MAP, goals);
    for (int i = 0; i < 3; i++) {
        NEAR(particles[i].goal[0], particles[i].position[0], 0.01);
        NEAR(particles[i].goal[1], particles[i].position[1] + 2, 0.01);
        CHECK(particles[i].name == 'a' + i);
    }
    sinkhorn_solution_free(solution);

    size_t matching[3];
    OK(sinkhorn_solve_exact(solver, &problem, 1, &solution));
    OK(sinkhorn_solution_matching(solution, matching, 3));
    CHECK(matching[0] == 1 && matching[1] == 2 && matching[2] == 0);
    NEAR(number(solution, SINKHORN_NUMBER_TRANSPORT_COST), 4, 1e-12);
    NEAR(number(solution, SINKHORN_NUMBER_GAP), 0, 1e-12);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
}

static void weights_are_the_sums_of_the_plan(const sinkhorn_solver *solver) {
    const float costs[] = {0, 1, 2, 2, 1, 0};
    const double a[] = {3, 1}, b[] = {2, 1, 1}, ones[] = {1, 1, 1};
    sinkhorn_matrix matrix = {costs, SINKHORN_TYPE_F32, 2, 3, 0};
    sinkhorn_matrix source = doubles(a, 2, 1), target = doubles(b, 1, 3);
    sinkhorn_geometry *geometry;
    sinkhorn_problem *problem;
    OK(sinkhorn_geometry_new_costs(&matrix, &geometry));
    OK(sinkhorn_problem_new(geometry, &source, &target, &problem));
    OK(sinkhorn_problem_set(problem, SINKHORN_OPTION_EPSILON, 1));

    sinkhorn_solution *solution = converged(solver, problem);
    double sums[3];
    sinkhorn_matrix values = doubles(ones, 3, 1);
    sinkhorn_output output = room(sums, 2, 1);
    OK(sinkhorn_solution_apply(solution, false, &values, &output));
    for (int i = 0; i < 2; i++) NEAR(sums[i], a[i], 4e-3);
    values.rows = 2;
    output.rows = 3;
    OK(sinkhorn_solution_apply(solution, true, &values, &output));
    for (int j = 0; j < 3; j++) NEAR(sums[j], b[j], 4e-3);
    sinkhorn_solution_free(solution);

    // With a free source, each target draws on the sources by their weights and the kernel.
    OK(sinkhorn_problem_set(problem, SINKHORN_OPTION_SOURCE_RHO, 1e-4));
    solution = converged(solver, problem);
    double plan[6];
    read_array(solution, SINKHORN_ARRAY_PLAN, room(plan, 2, 3));
    NEAR(plan[0], 2 * 3 / (3 + exp(-2)), 4e-3);
    sinkhorn_solution_free(solution);
    OK(sinkhorn_problem_set(problem, SINKHORN_OPTION_SOURCE_RHO, INFINITY));

    // Three of the four units can move for nothing.
    OK(sinkhorn_problem_set(problem, SINKHORN_OPTION_MASS, 3));
    OK(sinkhorn_solve_exact(solver, &problem, 1, &solution));
    sinkhorn_entry entries[4];
    size_t count;
    REFUSED(sinkhorn_solution_entries(solution, 1e-9, entries, 1, &count), "2 entries");
    OK(sinkhorn_solution_entries(solution, 1e-9, entries, 4, &count));
    CHECK(count == 2 && entries[1].source == 1 && entries[1].target == 2);
    NEAR(entries[0].mass, 2, 1e-9);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
    sinkhorn_geometry_free(geometry);
}

static void barycenters_lie_between_their_inputs(const sinkhorn_solver *solver) {
    const size_t shape[] = {5};
    const double spacing[] = {1}, ends[] = {1, 0, 0, 0, 0, 0, 0, 0, 0, 1}, weights[] = {1, 3};
    sinkhorn_matrix histograms = doubles(ends, 2, 5), shares = doubles(weights, 2, 1);
    sinkhorn_geometry *line;
    sinkhorn_problem *problem;
    OK(sinkhorn_geometry_new_grid(shape, spacing, 1, SINKHORN_COST_SQUARED_EUCLIDEAN, &line));
    OK(sinkhorn_problem_new_histogram_barycenter(line, &histograms, &shares, &problem));
    OK(sinkhorn_problem_set(problem, SINKHORN_OPTION_EPSILON, 0.1));
    sinkhorn_solution *solution = converged(solver, problem);
    double masses[5];
    read_array(solution, SINKHORN_ARRAY_MASSES, room(masses, 5, 1));
    CHECK(masses[3] > 0.98);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
    sinkhorn_geometry_free(line);

    const double left[] = {0, 0, 0, 1}, right[] = {4, 0, 4, 1};
    sinkhorn_matrix clouds[] = {doubles(left, 2, 2), doubles(right, 2, 2)};
    OK(sinkhorn_problem_new_cloud_barycenter(clouds, 2, &shares, 2, &problem));
    solution = converged(solver, problem);
    double points[4];
    read_array(solution, SINKHORN_ARRAY_POINTS, room(points, 2, 2));
    NEAR(points[0], 3, 0.02);
    NEAR(points[2], 3, 0.02);
    NEAR(fabs(points[1] - points[3]), 1, 0.02);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
}

static sinkhorn_problem *stretch(double power) {
    double x[100], y[100];
    for (int i = 0; i < 100; i++) {
        x[i] = i / 100.0;
        y[i] = pow(x[i], power);
    }
    return between(doubles(x, 100, 1), doubles(y, 100, 1), 3e-3);
}

static double iterations_for(const sinkhorn_solver *solver, double power) {
    sinkhorn_problem *problem = stretch(power);
    sinkhorn_solution *solution = converged(solver, problem);
    double iterations = number(solution, SINKHORN_NUMBER_ITERATIONS);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
    return iterations;
}

static void a_warm_solver_goes_on_from_its_last_solve(sinkhorn_solver *solver) {
    double cold = iterations_for(solver, 2.001);
    OK(sinkhorn_solver_set(solver, SINKHORN_OPTION_WARM, 1));
    iterations_for(solver, 2);
    CHECK(iterations_for(solver, 2.001) < cold);
    OK(sinkhorn_solver_set(solver, SINKHORN_OPTION_WARM, 0));
}

static bool cancel(void *calls, const sinkhorn_progress *progress) {
    CHECK(progress->total == 1 && progress->marginal_error > 0);
    ++*(int *)calls;
    return false;
}

static void a_solve_can_end_early(sinkhorn_solver *solver) {
    sinkhorn_problem *problem = stretch(2);
    sinkhorn_solution *solution;
    int calls = 0;
    OK(sinkhorn_solver_set(solver, SINKHORN_OPTION_TOLERANCE, 1e-5));
    OK(sinkhorn_solver_set_progress(solver, cancel, &calls));
    OK(sinkhorn_solve(solver, &problem, 1, &solution));
    CHECK(calls > 0 && sinkhorn_solution_status(solution) == SINKHORN_STATUS_CANCELLED);
    sinkhorn_solution_free(solution);

    OK(sinkhorn_solver_set_progress(solver, NULL, NULL));
    OK(sinkhorn_solver_set(solver, SINKHORN_OPTION_MAX_ITERATIONS, 2));
    OK(sinkhorn_solve(solver, &problem, 1, &solution));
    CHECK(sinkhorn_solution_status(solution) == SINKHORN_STATUS_MAX_ITERATIONS);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
}

static void forbidden_pairs_can_leave_no_plan(const sinkhorn_solver *solver) {
    const double costs[] = {0, INFINITY, INFINITY, 0}, a[] = {0.9, 0.1};
    sinkhorn_matrix matrix = doubles(costs, 2, 2), source = doubles(a, 2, 1);
    sinkhorn_geometry *geometry;
    sinkhorn_problem *problem;
    sinkhorn_solution *solution;
    OK(sinkhorn_geometry_new_costs(&matrix, &geometry));
    OK(sinkhorn_problem_new(geometry, &source, NULL, &problem));
    OK(sinkhorn_solve_exact(solver, &problem, 1, &solution));
    CHECK(sinkhorn_solution_status(solution) == SINKHORN_STATUS_NO_SOLUTION);
    CHECK(strlen(sinkhorn_solution_note(solution)) > 0);
    sinkhorn_solution_free(solution);
    sinkhorn_problem_free(problem);
    sinkhorn_geometry_free(geometry);
}

void test_transport(sinkhorn_backend backend) {
    sinkhorn_solver *solver;
    OK(sinkhorn_solver_new(backend, &solver));
    a_batch_has_its_closed_forms(solver);
    points_are_read_from_structs_and_mapped_into_them(solver);
    weights_are_the_sums_of_the_plan(solver);
    barycenters_lie_between_their_inputs(solver);
    forbidden_pairs_can_leave_no_plan(solver);
    a_warm_solver_goes_on_from_its_last_solve(solver);
    a_solve_can_end_early(solver);
    sinkhorn_solver_free(solver);
}
