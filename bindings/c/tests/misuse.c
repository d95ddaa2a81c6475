// Mistakes that a caller can make get errors.
#include "check.h"

static const double POINTS[] = {0, 0, 1, 1};

static void null_handles(void) {
    sinkhorn_problem *problem = NULL;
    sinkhorn_solution *solution;
    sinkhorn_geometry *geometry;
    sinkhorn_lut *lut;
    size_t count;
    double value;
    REFUSED(sinkhorn_solver_new(SINKHORN_BACKEND_CPU, NULL), "out is null");
    REFUSED(sinkhorn_solver_set(NULL, SINKHORN_OPTION_WARM, 1), "solver is null");
    REFUSED(sinkhorn_solver_set_progress(NULL, NULL, NULL), "solver is null");
    REFUSED(sinkhorn_geometry_new_points(NULL, NULL, SINKHORN_COST_COSINE, &geometry), "source is null");
    REFUSED(sinkhorn_geometry_new_costs(NULL, &geometry), "costs is null");
    REFUSED(sinkhorn_geometry_new_grid(NULL, NULL, 2, SINKHORN_COST_CITYBLOCK, &geometry), "shape is null");
    REFUSED(sinkhorn_problem_new(NULL, NULL, NULL, &problem), "geometry is null");
    REFUSED(sinkhorn_problem_new_histogram_barycenter(NULL, NULL, NULL, &problem), "geometry is null");
    REFUSED(sinkhorn_problem_new_cloud_barycenter(NULL, 2, NULL, 1, &problem), "clouds is null");
    REFUSED(sinkhorn_problem_set(NULL, SINKHORN_OPTION_EPSILON, 1), "problem is null");
    REFUSED(sinkhorn_solve(NULL, NULL, 0, NULL), "solver is null");
    REFUSED(sinkhorn_solve(NULL, &problem, 1, NULL), "solutions is null");
    REFUSED(sinkhorn_solve_exact(NULL, NULL, 1, &solution), "problems is null");
    REFUSED(sinkhorn_solve_exact(NULL, &problem, 1, &solution), "problems[0] is null");
    REFUSED(sinkhorn_solution_number(NULL, SINKHORN_NUMBER_MASS, &value), "solution is null");
    REFUSED(sinkhorn_solution_array(NULL, SINKHORN_ARRAY_MAP, NULL), "solution is null");
    REFUSED(sinkhorn_solution_apply(NULL, false, NULL, NULL), "solution is null");
    REFUSED(sinkhorn_solution_entries(NULL, 0, NULL, 0, &count), "solution is null");
    REFUSED(sinkhorn_solution_matching(NULL, NULL, 0), "solution is null");
    REFUSED(sinkhorn_transfer_new(NULL), "out is null");
    REFUSED(sinkhorn_transfer_set(NULL, SINKHORN_OPTION_NATURAL, 1), "transfer is null");
    REFUSED(sinkhorn_transfer_fit(NULL, NULL, NULL, NULL, &lut), "transfer is null");
    REFUSED(sinkhorn_lut_apply(NULL, NULL, 1, NULL), "lut is null");
    REFUSED(sinkhorn_lut_texels(NULL, 2, NULL, 32), "lut is null");
    CHECK(geometry == NULL && problem == NULL && solution == NULL && lut == NULL);

    CHECK(sinkhorn_solution_status(NULL) == SINKHORN_STATUS_INVALID);
    CHECK(sinkhorn_lut_status(NULL) == SINKHORN_STATUS_INVALID);
    CHECK(*sinkhorn_solution_note(NULL) == 0 && *sinkhorn_solution_device(NULL) == 0);
    sinkhorn_geometry_free(NULL);
    sinkhorn_problem_free(NULL);
    sinkhorn_solver_free(NULL);
    sinkhorn_solution_free(NULL);
    sinkhorn_transfer_free(NULL);
    sinkhorn_lut_free(NULL);
}

static void wrong_matrices(void) {
    const double not_a_number[] = {NAN, 0};
    const struct {
        sinkhorn_matrix matrix;
        const char *words;
    } cases[] = {
        {{NULL, SINKHORN_TYPE_F64, 2, 2, 0}, "data of source is null"},
        {{POINTS, 0, 2, 2, 0}, "type of source is 0"},
        {{POINTS, SINKHORN_TYPE_U8, 2, 2, 0}, "F32 or F64"},
        {{POINTS, SINKHORN_TYPE_F64, 0, 2, 0}, "source is empty"},
        {{POINTS, SINKHORN_TYPE_F64, 2, 2, 2}, "a row takes 16"},
        {{POINTS, SINKHORN_TYPE_F64, (size_t)-1, 2, 0}, "cannot have"},
        {{POINTS, SINKHORN_TYPE_F64, 2, (size_t)-1, 0}, "cannot have"},
        {{POINTS, SINKHORN_TYPE_F64, 2, 2, PTRDIFF_MIN}, "cannot have"},
        {{POINTS, SINKHORN_TYPE_F64, 4, 1, 0}, "dimension"},
        {{not_a_number, SINKHORN_TYPE_F64, 1, 2, 0}, "NaN"},
    };
    sinkhorn_matrix target = doubles(POINTS, 2, 2);
    sinkhorn_geometry *geometry;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        REFUSED(sinkhorn_geometry_new_points(&cases[i].matrix, &target, SINKHORN_COST_EUCLIDEAN, &geometry),
                cases[i].words);
    }
    REFUSED(sinkhorn_geometry_new_points(&target, &target, 99, &geometry), "cost is 99");

    const size_t vast[] = {(size_t)-1, 2};
    const double spacing[] = {1, 1};
    sinkhorn_result result = sinkhorn_geometry_new_grid(vast, spacing, 2, SINKHORN_COST_CITYBLOCK, &geometry);
    CHECK(result == SINKHORN_RESULT_INVALID_INPUT || result == SINKHORN_RESULT_TOO_LARGE);
}

static void wrong_options(sinkhorn_solver *solver, sinkhorn_problem *problem) {
    REFUSED(sinkhorn_solver_set(solver, 9999, 1), "option is 9999");
    REFUSED(sinkhorn_solver_set(solver, SINKHORN_OPTION_EPSILON, 1), "not an option of a solver");
    REFUSED(sinkhorn_solver_set(solver, SINKHORN_OPTION_TOLERANCE, -1), "tolerance");
    REFUSED(sinkhorn_solver_set(solver, SINKHORN_OPTION_MAX_ITERATIONS, 2.5), "whole number");
    REFUSED(sinkhorn_solver_set(solver, SINKHORN_OPTION_MAX_ITERATIONS, NAN), "whole number");
    REFUSED(sinkhorn_solver_set(solver, SINKHORN_OPTION_WARM, 2), "0 or 1");
    REFUSED(sinkhorn_problem_set(problem, SINKHORN_OPTION_DEBIAS, 1), "not an option of a problem");
}

static void wrong_questions(const sinkhorn_solution *solution) {
    double values[4];
    size_t matching[2];
    sinkhorn_output output = room(values, 2, 1);
    sinkhorn_matrix too_long = doubles(POINTS, 4, 1);
    REFUSED(sinkhorn_solution_array(solution, SINKHORN_ARRAY_MAP, &output), "the result is 2 x 2");
    REFUSED(sinkhorn_solution_array(solution, SINKHORN_ARRAY_MAP, NULL), "output is null");
    REFUSED(sinkhorn_solution_array(solution, SINKHORN_ARRAY_POINTS, &output), "has no Points");
    REFUSED(sinkhorn_solution_number(solution, SINKHORN_NUMBER_GAP, values), "has no Gap");
    REFUSED(sinkhorn_solution_number(solution, SINKHORN_NUMBER_MASS, NULL), "value is null");
    REFUSED(sinkhorn_solution_apply(solution, false, &too_long, &output), "rows");
    REFUSED(sinkhorn_solution_matching(solution, matching, 2), "has no matching");
}

static void wrong_batches(const sinkhorn_solver *solver, sinkhorn_problem *good) {
    sinkhorn_matrix cloud = doubles(POINTS, 2, 2);
    sinkhorn_problem *problems[] = {good, between(cloud, cloud, -1)};
    sinkhorn_solution *solutions[2];
    REFUSED(sinkhorn_solve(solver, problems, 2, solutions), "problem 1: epsilon");
    CHECK(solutions[0] == NULL && solutions[1] == NULL);
    sinkhorn_problem_free(problems[1]);

    REFUSED(sinkhorn_problem_new_cloud_barycenter(&cloud, 1, &cloud, 2, &problems[1]), "one row or one column");
    OK(sinkhorn_problem_new_cloud_barycenter(&cloud, 1, NULL, 2, &problems[1]));
    REFUSED(sinkhorn_solve(solver, problems, 2, solutions), "both transports and barycentres");
    REFUSED(sinkhorn_solve_exact(solver, &problems[1], 1, solutions), "no exact solve");
    sinkhorn_problem_free(problems[1]);
    OK(sinkhorn_solve(solver, NULL, 0, NULL));
    OK(sinkhorn_solve_exact(solver, NULL, 0, NULL));
}

void test_misuse(void) {
    null_handles();
    wrong_matrices();

    sinkhorn_solver *solver;
    OK(sinkhorn_solver_new(SINKHORN_BACKEND_AUTO, &solver));
    sinkhorn_problem *problem = between(doubles(POINTS, 2, 2), doubles(POINTS, 2, 2), 1);
    wrong_options(solver, problem);
    wrong_batches(solver, problem);
    // None of that has harmed the handles.
    sinkhorn_solution *solution = converged(solver, problem);
    sinkhorn_solver_free(solver);
    sinkhorn_problem_free(problem);
    wrong_questions(solution);
    sinkhorn_solution_free(solution);
}
