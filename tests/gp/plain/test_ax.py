"""A joint GP as the surrogate of an Ax experiment."""

import pytest

import mfzoo
from mfzoo.models import CokrigingGP


def test_ax_fits_it_keeps_three_levels_apart_and_proposes_a_run():
    pytest.importorskip("ax")
    from ax.adapter.registry import Generators
    from ax.api.client import Client
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
    from ax.generation_strategy.generation_node import GenerationNode
    from ax.generation_strategy.generation_strategy import GenerationStrategy
    from ax.generation_strategy.generator_spec import GeneratorSpec
    from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec

    problem, client = mfzoo.problems.get("linear-a"), Client(random_seed=0)
    level = ChoiceParameterConfig("level", [0, 1, 2], "int", is_ordered=True)
    client.configure_experiment([RangeParameterConfig("x", (0, 1), "float"), level])
    client.configure_optimization(objective="-y")
    surrogate = SurrogateSpec([ModelConfig(botorch_model_class=CokrigingGP)])
    generator = GeneratorSpec(Generators.BOTORCH_MODULAR, generator_kwargs={"surrogate_spec": surrogate})
    client.set_generation_strategy(GenerationStrategy(nodes=[GenerationNode("mfzoo", [generator])]))
    for index, (X, y) in enumerate(problem.draw([14, 9, 6], seed=0)):
        for x, value in zip(X[:, 0].tolist(), y.tolist(), strict=True):
            client.complete_trial(client.attach_trial({"x": x, "level": index}), {"y": value})
    (run,) = client.get_next_trials(1, fixed_parameters={"level": 2}).values()
    assert run == {"x": pytest.approx(0.757, abs=0.05), "level": 2}
    means = [each["y"][0] for each in client.predict([{"x": 0.6, "level": index} for index in range(3)])]
    assert means == pytest.approx([problem([0.6], index)[0] for index in range(3)], abs=0.5)
