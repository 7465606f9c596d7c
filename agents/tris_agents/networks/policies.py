"""Stable-Baselines3 policies on our networks, for PPO, A2C and other on-policy algorithms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from tris_agents.networks.modules import GraphNetwork, SymmetricNetwork
from tris_agents.networks.symmetric import Sizes
from tris_gym import InputError
from tris_gym.observations.pairs import PAIR_SIZE, SHORTEST_ROW
from tris_gym.utils.errors import check_count

_UNREAD = ("net_arch", "activation_fn", "ortho_init", "features_extractor_class", "use_sde")


class _Heads(nn.Module):
    """What Stable-Baselines3 calls the extractor. Here it gives the mean action and the value."""

    def __init__(self, actor: nn.Module, critic: nn.Module, act: Callable, value: Callable) -> None:
        super().__init__()
        self.actor, self.critic = actor, critic
        self.forward_actor, self.forward_critic = act, value

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class _SharedPolicy(ActorCriticPolicy):
    """Entries of the action that a symmetry exchanges share one standard deviation."""

    _own: dict[str, Any]  # the subclass's keywords
    _groups: list[int]  # each entry's place in `log_std`

    def __init__(self, own: dict[str, Any], /, *arguments: Any, **options: Any) -> None:
        for name in (name for name in _UNREAD if options.get(name)):
            raise InputError(f"{type(self).__name__} takes no {name}. Set depth and width.")
        for name in (name for name in own if name.endswith(("depth", "width"))):
            check_count(name, own[name], 1)
        vars(self)["_own"] = own  # The parent's constructor builds the networks.
        super().__init__(*arguments, **options)

    @property
    def network(self) -> Any:
        """The actor."""
        return self.mlp_extractor.actor

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_mlp_extractor()
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((max(self._groups) + 1,), float(self.log_std_init)))
        options: dict[str, Any] = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        return self.action_dist.proba_distribution(latent_pi, self.log_std[self._groups])

    def _get_constructor_parameters(self) -> dict[str, Any]:
        given = super()._get_constructor_parameters()
        return {name: each for name, each in given.items() if name not in _UNREAD} | self._own


class GraphPolicy(_SharedPolicy):
    """The `scheduler`'s network, for action="priorities" and observation="pairs".

    The keywords go in `policy_kwargs`. The critic is a second graph network. No weight depends on
    the number of users, and `n_users` is needed only where the spaces leave it in doubt.
    """

    def __init__(
        self,
        *arguments: Any,
        depth: int = 4,
        width: int = 32,
        critic_depth: int = 2,
        critic_width: int = 16,
        n_users: int | None = None,
        **options: Any,
    ) -> None:
        own = {"depth": depth, "width": width, "n_users": n_users}
        own |= {"critic_depth": critic_depth, "critic_width": critic_width}
        super().__init__(own, *arguments, **options)

    def _build_mlp_extractor(self) -> None:
        own, size = self._own, self.action_space.shape[0]  # type: ignore[index]
        n_users, user_size = _count_users(self.features_dim, size, own["n_users"])
        actor = GraphNetwork(user_size, own["depth"], own["width"])
        critic = GraphNetwork(user_size, own["critic_depth"], own["critic_width"])
        act = partial(_outputs, actor, n_users, slice(size))
        value = partial(_outputs, critic, n_users, slice(n_users, None))
        self.mlp_extractor = _Heads(actor, critic, act, value)  # type: ignore[assignment]
        self._groups = [int(entry == n_users) for entry in range(size)]


def _outputs(network: nn.Module, n_users: int, part: slice, observations: Tensor) -> Tensor:
    return network(observations, n_users)[:, part]


def _count_users(observation_size: int, action_size: int, given: int | None) -> tuple[int, int]:
    """Return the users and the size of a row. With a target, the action has one entry more."""
    fitting = [
        (n_users, observation_size // n_users - n_users * PAIR_SIZE)
        for n_users in (action_size - 1, action_size)
        if n_users and not observation_size % n_users and given in (None, n_users)
    ]
    fitting = [each for each in fitting if each[1] >= SHORTEST_ROW]
    if len(fitting) > 1:
        raise InputError(
            'These spaces fit two numbers of users. Pass policy_kwargs={"n_users": K}.'
        )
    if not fitting:
        users = "" if given is None else f", for n_users={given}"
        raise InputError(f'GraphPolicy needs action="priorities" and observation="pairs"{users}.')
    return fitting[0]


class SymmetricPolicy(_SharedPolicy):
    """The symmetric network on raw beamformers, for `sizes` as `sizes_of(scenario)` gives them."""

    def __init__(
        self,
        *arguments: Any,
        sizes: Sizes,
        depth: int,
        width: int,
        critic_width: int,
        **options: Any,
    ) -> None:
        own = {"sizes": sizes, "depth": depth, "width": width, "critic_width": critic_width}
        super().__init__(own, *arguments, **options)

    def _build_mlp_extractor(self) -> None:
        own = self._own
        actor, width = SymmetricNetwork(own["depth"], own["width"]), own["critic_width"]
        critic = nn.Sequential(nn.Linear(self.features_dim, width), nn.ReLU(), nn.Linear(width, 1))
        act = partial(actor, sizes=Sizes(*own["sizes"]))
        # As a plain attribute, the critic would be registered a second time.
        self.mlp_extractor = _Heads(actor, critic, act, partial(critic))  # type: ignore[assignment]
        self._groups = [0] * self.action_space.shape[0]  # type: ignore[index]
