// Colour transfer, on pixels as hosts lay them out.
#include "check.h"

enum { WIDTH = 20, HEIGHT = 8, PIXELS = WIDTH * HEIGHT, STRIDE = 4 * WIDTH + 3, UNTOUCHED = 77 };

static uint8_t grey[PIXELS][3], sepia[PIXELS][3];
static const sinkhorn_picture GREY = {grey, SINKHORN_TYPE_U8, "RGB", WIDTH, HEIGHT, 0};
static const sinkhorn_picture SEPIA = {sepia, SINKHORN_TYPE_U8, "RGB", PIXELS, 1, 0};

// A bitmap of Windows: blue first, a spare byte, padded rows, and the top row last.
static void a_bitmap_gets_the_same_colors(const sinkhorn_lut *lut, uint8_t expected[][3]) {
    uint8_t *bitmap = malloc(HEIGHT * STRIDE);
    memset(bitmap, UNTOUCHED, HEIGHT * STRIDE);
    uint8_t *top = bitmap + (HEIGHT - 1) * STRIDE;
    for (int i = 0; i < PIXELS; i++) memset(top - i / WIDTH * STRIDE + 4 * (i % WIDTH), grey[i][0], 3);

    sinkhorn_picture picture = {top, SINKHORN_TYPE_U8, "BGRX", WIDTH, HEIGHT, -STRIDE};
    OK(sinkhorn_lut_apply(lut, &picture, 1, top));
    for (int i = 0; i < PIXELS; i++) {
        const uint8_t *pixel = top - i / WIDTH * STRIDE + 4 * (i % WIDTH);
        for (int channel = 0; channel < 3; channel++) CHECK(pixel[2 - channel] == expected[i][channel]);
        CHECK(pixel[3] == UNTOUCHED);
    }
    for (int row = 1; row <= HEIGHT; row++) CHECK(bitmap[row * STRIDE - 1] == UNTOUCHED);
    free(bitmap);
}

static void deep_pixels_get_the_same_colors(const sinkhorn_lut *lut, uint8_t expected[][3]) {
    uint16_t words[PIXELS][4], graded[PIXELS][4];
    float floats[PIXELS][3];
    for (int i = 0; i < PIXELS; i++) {
        words[i][0] = (uint16_t)(1000 + i);
        for (int channel = 0; channel < 3; channel++) {
            words[i][1 + channel] = (uint16_t)(257 * grey[i][channel]);
            floats[i][channel] = grey[i][channel] / 255.0f;
        }
    }
    sinkhorn_picture deep = {words, SINKHORN_TYPE_U16, "ARGB", WIDTH, HEIGHT, 0};
    sinkhorn_picture real = {floats, SINKHORN_TYPE_F32, "RGB", WIDTH, HEIGHT, 0};
    OK(sinkhorn_lut_apply(lut, &deep, 1, graded));
    OK(sinkhorn_lut_apply(lut, &real, 0.5, floats));
    for (int i = 0; i < PIXELS; i++) {
        CHECK(graded[i][0] == 1000 + i && words[i][1] == 257 * grey[i][0]);
        for (int channel = 0; channel < 3; channel++) {
            NEAR(graded[i][1 + channel] / 257.0, expected[i][channel], 1);
            NEAR(255 * floats[i][channel], (grey[i][channel] + expected[i][channel]) / 2.0, 1);
        }
    }
}

static void texels_hold_the_same_colors(const sinkhorn_lut *lut, uint8_t expected[][3]) {
    float texels[6][6][6][4];
    OK(sinkhorn_lut_texels(lut, 6, &texels[0][0][0][0], sizeof texels / sizeof(float)));
    // Two fifths of the way is the level 102.
    for (int channel = 0; channel < 3; channel++) NEAR(255 * texels[2][2][2][channel], expected[102 - 40][channel], 1);
    REFUSED(sinkhorn_lut_texels(lut, 7, &texels[0][0][0][0], sizeof texels / sizeof(float)), "1372 floats");
    REFUSED(sinkhorn_lut_texels(lut, 6, NULL, sizeof texels / sizeof(float)), "texels is null");
}

static void wrong_pictures_are_refused(const sinkhorn_lut *lut) {
    const char *orders[] = {NULL, "", "RG", "RGBB", "RGBAA", "rgb", "RGB\xff"};
    sinkhorn_picture picture = GREY;
    for (size_t i = 0; i < sizeof orders / sizeof *orders; i++) {
        picture.channels = orders[i];
        REFUSED(sinkhorn_lut_apply(lut, &picture, 1, grey), "channels of picture");
    }
    picture = GREY;
    picture.stride = WIDTH;
    REFUSED(sinkhorn_lut_apply(lut, &picture, 1, grey), "a row takes 60");
    picture = GREY;
    picture.type = SINKHORN_TYPE_F64;
    REFUSED(sinkhorn_lut_apply(lut, &picture, 1, grey), "U8, U16 or F32");
    REFUSED(sinkhorn_lut_apply(lut, &GREY, 2, grey), "strength");
    REFUSED(sinkhorn_lut_apply(lut, &GREY, 1, NULL), "output is null");
    REFUSED(sinkhorn_lut_apply(lut, NULL, 1, grey), "picture is null");
}

static bool cancel(void *user_data, const sinkhorn_progress *progress) {
    (void)user_data;
    (void)progress;
    return false;
}

void test_color(sinkhorn_backend backend) {
    const int tint[] = {40, 10, -30};
    for (int i = 0; i < PIXELS; i++) {
        for (int channel = 0; channel < 3; channel++) {
            grey[i][channel] = (uint8_t)(40 + i);
            sepia[i][channel] = (uint8_t)(40 + i + tint[channel]);
        }
    }
    sinkhorn_solver *solver;
    sinkhorn_transfer *transfer;
    sinkhorn_lut *lut;
    OK(sinkhorn_solver_new(backend, &solver));
    OK(sinkhorn_transfer_new(&transfer));
    OK(sinkhorn_transfer_set(transfer, SINKHORN_OPTION_LATTICE, 9));
    OK(sinkhorn_transfer_set(transfer, SINKHORN_OPTION_RANGE, SINKHORN_RANGE_FULL));
    OK(sinkhorn_transfer_set(transfer, SINKHORN_OPTION_REGRAIN, 0));
    REFUSED(sinkhorn_transfer_set(transfer, SINKHORN_OPTION_LATTICE, 1000), "lattice");
    REFUSED(sinkhorn_transfer_set(transfer, SINKHORN_OPTION_RANGE, 3), "sinkhorn_range");
    OK(sinkhorn_transfer_fit(transfer, solver, &GREY, &SEPIA, &lut));
    CHECK(sinkhorn_lut_status(lut) == SINKHORN_STATUS_CONVERGED);

    // The result must be much nearer to the reference than the source was.
    uint8_t graded[PIXELS][3];
    OK(sinkhorn_lut_apply(lut, &GREY, 1, graded));
    for (int channel = 0; channel < 3; channel++) {
        double missed = 0;
        for (int i = 0; i < PIXELS; i++) missed += abs(graded[i][channel] - sepia[i][channel]);
        NEAR(missed / PIXELS, 0, 5);
    }
    a_bitmap_gets_the_same_colors(lut, graded);
    deep_pixels_get_the_same_colors(lut, graded);
    texels_hold_the_same_colors(lut, graded);
    wrong_pictures_are_refused(lut);
    sinkhorn_lut_free(lut);

    OK(sinkhorn_solver_set(solver, SINKHORN_OPTION_TOLERANCE, 1e-5));
    OK(sinkhorn_solver_set_progress(solver, cancel, NULL));
    OK(sinkhorn_transfer_set(transfer, SINKHORN_OPTION_EPSILON, 1e-3));
    OK(sinkhorn_transfer_fit(transfer, solver, &GREY, &SEPIA, &lut));
    CHECK(sinkhorn_lut_status(lut) == SINKHORN_STATUS_CANCELLED);
    sinkhorn_lut_free(lut);
    sinkhorn_transfer_free(transfer);
    sinkhorn_solver_free(solver);
}
