"""Lets a blob of points flow on to a ring, down the gradient of the Sinkhorn divergence.

python examples/gradient_flow.py     # draws flow.svg
"""

from pathlib import Path

import torch

from sinkhorn_wgpu.torch import SamplesLoss

POINTS, STEPS = 500, 24


def flow() -> tuple[list[float], list[torch.Tensor]]:
    """The loss and the points at each step."""
    torch.manual_seed(0)
    angles = 2 * torch.pi * torch.rand(POINTS)
    ring = 0.6 + (0.28 + 0.04 * torch.rand(POINTS, 1)) * torch.stack(
        [angles.cos(), angles.sin()], 1
    )
    points = (0.2 + 0.05 * torch.randn(POINTS, 2)).requires_grad_()
    loss, losses, frames = SamplesLoss(blur=0.02), [], []
    for _ in range(STEPS + 1):
        value = loss(points, ring)
        losses.append(value.item())
        frames.append(points.detach().clone())
        [gradient] = torch.autograd.grad(value, points)
        # Each point has 1/POINTS of the mass, and so of the gradient.
        points.data -= 0.25 * POINTS * gradient
    return losses, frames


def main() -> None:
    losses, frames = flow()
    dots = [
        f'<circle cx="{200 * (panel + x):.1f}" cy="{200 * (1 - y):.1f}" r="1.2"/>'
        for panel, step in enumerate([0, 2, 6, STEPS])
        for x, y in frames[step].tolist()
    ]
    Path("flow.svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 200" fill="teal">{"".join(dots)}</svg>'
    )
    print(f"the loss fell from {losses[0]:.3g} to {losses[-1]:.3g}; see flow.svg")


if __name__ == "__main__":
    main()
