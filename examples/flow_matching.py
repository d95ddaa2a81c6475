"""Trains a flow from noise to two moons. Exact pairs make its paths straight, so a few steps sample it.

python examples/flow_matching.py     # draws moons.svg
"""

from pathlib import Path

import torch

import sinkhorn_wgpu
from sinkhorn_wgpu.torch import exact_cost

BATCH = 256


def moons(count: int) -> torch.Tensor:
    angles = torch.pi * torch.rand(count)
    sides = torch.randint(2, (count, 1)) * 2 - 1
    arcs = torch.stack([2 * angles.cos() - 1, 2 * angles.sin() - 0.5], 1)
    return sides * arcs + 0.08 * torch.randn(count, 2)


def train(steps: int = 2000) -> tuple[torch.nn.Module, list[float]]:
    """The network gives the velocity at a point and a time."""
    torch.manual_seed(0)
    layers: list[torch.nn.Module] = []
    for inputs in (3, 96, 96):
        layers += [torch.nn.Linear(inputs, 96), torch.nn.ReLU()]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(96, 2))
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-2, total_steps=steps)
    losses = []
    for _ in range(steps):
        noise, data = torch.randn(BATCH, 2), moons(BATCH)
        data = data[torch.as_tensor(sinkhorn_wgpu.exact(noise, data).matching)]
        times = torch.rand(BATCH, 1)
        velocities = network(torch.cat([torch.lerp(noise, data, times), times], 1))
        loss = (velocities - (data - noise)).square().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
    return network, losses


def paths(network: torch.nn.Module, count: int, steps: int) -> torch.Tensor:
    """Each point's positions, by Euler's steps from noise."""
    positions = [torch.randn(count, 2)]
    for step in range(steps):
        now = torch.cat([positions[-1], torch.full((count, 1), step / steps)], 1)
        positions.append(positions[-1] + network(now).detach() / steps)
    return torch.stack(positions, 1)


def main() -> None:
    network, _ = train()
    found = paths(network, 1500, steps=10)
    pixels = (50 * found * torch.tensor([1, -1])).round(decimals=1).tolist()
    lines = [
        f'<polyline points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in path)}"/>'
        for path in pixels[:200]
    ]
    dots = [f'<circle cx="{path[-1][0]:.1f}" cy="{path[-1][1]:.1f}" r="1.2"/>' for path in pixels]
    Path("moons.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="-200 -150 400 300">'
        f'<g fill="none" stroke="silver" stroke-width="0.5">{"".join(lines)}</g>'
        f'<g fill="teal">{"".join(dots)}</g></svg>'
    )
    for name, points in {
        "noise": found[:, 0],
        "samples": found[:, -1],
        "other data": moons(1500),
    }.items():
        print(f"the exact cost from {name} to the data is {exact_cost(points, moons(1500)):.3f}")
    print("see moons.svg")


if __name__ == "__main__":
    main()
