"""Teaches a network to rank dials, although it only ever sees which order they belong in.

Sorting is transport from the scores to the places 0 to 1, so a blurred plan is a sort with gradients.

    python examples/learn_to_sort.py     # draws sort.svg
"""

from pathlib import Path

import torch

from sinkhorn_wgpu.torch import plan

ITEMS, BATCH = 8, 64


def dials(*shape: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Hidden values from 0 to 1, and what the network sees: the tip of a needle on a spiral."""
    values = torch.rand(*shape)
    angles = 3 * torch.pi * values
    return values, (0.3 + values[..., None]) * torch.stack([angles.cos(), angles.sin()], -1)


def soft_sort(scores: torch.Tensor) -> torch.Tensor:
    """For each item, its shares of the places."""
    places = torch.linspace(0, 1, ITEMS)
    return ITEMS * plan((scores - places) ** 2, epsilon=0.02)


def train(steps: int = 400) -> tuple[torch.nn.Module, list[float]]:
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(2, 64),
        torch.nn.GELU(),
        torch.nn.Linear(64, 64),
        torch.nn.GELU(),
        torch.nn.Linear(64, 1),
    )
    optimizer = torch.optim.Adam(network.parameters(), 1e-2)
    losses = []
    for _ in range(steps):
        values, seen = dials(BATCH, ITEMS)
        ranks = values.argsort().argsort()
        shares = soft_sort(network(seen)).gather(2, ranks[..., None])
        loss = -(shares + 1e-6).log().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    return network, losses


def main() -> None:
    network, losses = train()
    values, seen = dials(1000, ITEMS)
    scores = network(seen).detach()
    right = (scores[..., 0].argsort() == values.argsort()).all(1).float().mean()

    # On the left are needles, lighter for a higher score. On the right is one soft sort, by true rank.
    shades = scores.flatten()[:800].argsort().argsort() / 800
    needles = [
        f'<circle cx="{110 + 70 * x:.1f}" cy="{120 - 70 * y:.1f}" r="3" '
        f'fill="hsl({260 - 210 * shade:.0f},70%,{25 + 35 * shade:.0f}%)"/>'
        for (x, y), shade in zip(seen.flatten(0, 1).tolist(), shades.tolist(), strict=False)
    ]
    cells = [
        f'<rect x="{220 + 20 * j}" y="{20 + 20 * i}" width="19" height="19" opacity="{0.04 + share:.2f}"/>'
        for i, row in enumerate(soft_sort(scores[0])[values[0].argsort()].tolist())
        for j, share in enumerate(row)
    ]
    Path("sort.svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 400 200" fill="teal">{"".join(needles + cells)}</svg>'
    )
    print(f"the loss fell from {losses[0]:.2f} to {losses[-1]:.2f}")
    print(f"{right:.0%} of new lists are sorted without a fault; see sort.svg")


if __name__ == "__main__":
    main()
