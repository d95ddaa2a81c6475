"""Colour transfer: grain, ranges and masks."""

import numpy as np
import pytest

import sinkhorn_wgpu as sw


@pytest.fixture
def sky(random):
    ramp = np.linspace((0.3, 0.4, 0.6), (0.6, 0.7, 0.9), 96)[:, None]
    return (ramp + random.normal(0, 0.006, (96, 64, 3))).astype(np.float32)


@pytest.fixture
def look():
    return np.linspace((0.05, 0, 0.1), (1, 0.8, 0.6), 500, dtype=np.float32)


def test_the_grain_is_kept_when_asked(sky, look):
    plain, kept = (
        sw.transfer(sky, look, regrain=regrain).std(axis=1).mean() / sky.std(axis=1).mean()
        for regrain in (False, True)
    )
    assert kept < 1.3 < plain


def test_a_natural_grade_is_gentler_and_the_strengths_are_apart(sky, look):
    natural, full = (sw.transfer(sky, look, natural=natural) for natural in (True, False))
    assert natural[..., 0].std() < 1.6 * sky[..., 0].std() < full[..., 0].std()
    assert natural[..., 0].mean() > natural[..., 2].mean()
    toned, tinted = sw.transfer(sky, look, color=0), sw.transfer(sky, look, lightness=0)
    assert toned[..., 0].mean() < toned[..., 2].mean()
    assert tinted[..., 0].mean() > tinted[..., 2].mean()


def test_twelve_bits_and_light_work(sky, look):
    twelve = np.rint(4095 * sky).astype(np.uint16)
    assert np.abs(sw.transfer(twelve, look) / 65535 - sw.transfer(sky, look)).max() < 0.004
    light = 2 ** (12 * sky - 8)
    assert sw.transfer(light, 2 * light, range="log") == pytest.approx(2 * light, rel=0.01)


def test_masks_choose_what_counts_and_changes(sky, look):
    top, dark = np.zeros((96, 64), bool), (np.arange(500) < 400).astype(np.uint8) * 255
    top[:48] = True
    result = sw.transfer(sky, look, mask=top, reference_mask=dark, range="full")
    assert np.array_equal(result[48:], sky[48:])
    assert result[:48] == pytest.approx(sw.transfer(sky[:48], look[:400], range="full"), abs=1e-4)


@pytest.mark.parametrize(
    "name, value", [("range", "hdr"), ("mask", [1, 0]), ("mask", [2.0] * 500), ("regrain", True)]
)
def test_a_bad_argument_is_named(look, name, value):
    with pytest.raises(ValueError, match=name):
        sw.transfer(look, look, **{name: value})
