"""Simulated pictures of eyes, from which the network for pupils learns.

They vary far more than real eyes do, from plain drawings to faint pupils behind reflections, so that a real
eye is likely to lie among them. Lengths are in pixels of the network's input, and light runs from 0 to about
1.
"""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, block_mean
from acimg.behaviour.eye_network import SIDE, STEP

_Y, _X = np.indices((SIDE, SIDE), np.float32)
_TEXTURE = 384  # px, the side of the textures from which patches are cut


def _step(distance: Array, softness: float = 0.5) -> Array:
    """Return 1 well inside an outline and 0 well outside, from the distance inwards."""
    return 0.5 + 0.5 * np.tanh(distance / softness)


def _mixed(image: Array, other: Array | float, share: Array) -> Array:
    return image + share * (other - image)


def _turned(x: float, y: float, angle: float) -> tuple[Array, Array]:
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return (_X - x) * cos + (_Y - y) * sin, (_Y - y) * cos - (_X - x) * sin


def _ellipse(x: float, y: float, long: float, short: float, angle: float) -> Array:
    """Return about how far each pixel lies inside an ellipse with these radii."""
    along, across = _turned(x, y, angle)
    return (1 - np.sqrt((along / long) ** 2 + (across / short) ** 2)) * (long * short) ** 0.5


class Eyes:
    """An endless, seeded supply of pictures with their true masks."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.textures = {scale: self._texture(scale, scale) for scale in (0.6, 1.2, 2.5, 5, 10, 20)}
        self.hairs = [self._texture(*size) for size in ((0.5, 2), (0.6, 5), (1, 4), (1, 9), (1.8, 8))]

    def example(self) -> tuple[Array, Array]:
        """Return a picture (y, x), and the masks that the network should give, as (3, y, x) at half size."""
        self.plain = self.chance(0.14)  # a drawing, with flat colours
        x, y = (SIDE / 2 + self.between(-1, 1) * self.pick(8, 8, 16, 34) for _ in range(2))
        angle = self.between(-1, 1) * self.pick(0.15, 0.35, 0.35, 0.7, 1.6)
        image, masks = self._face(x, y, angle), np.zeros((3, SIDE, SIDE), np.float32)
        if self.chance(0.9):
            image, masks = self._with_eye(image, x, y, angle)
        else:
            image = self._with_clutter(self._with_clutter(image))
        image = self._with_whiskers(image)
        if self.chance(0.3):
            image, masks = self._cut_off(image, masks)
        return self._filmed(image), block_mean(masks, STEP)

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.rng.random()

    def ratio(self, low: float, high: float) -> float:
        """Return a number whose logarithm is evenly distributed."""
        return low * (high / low) ** self.rng.random()

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def pick(self, *options):
        return options[int(len(options) * self.rng.random())]

    def _texture(self, across: float, along: float) -> Array:
        noise = ndimage.gaussian_filter(self.rng.normal(size=(_TEXTURE,) * 2), (across, along), mode="wrap")
        return (noise / noise.std()).astype(np.float32)

    def _noise(self, *scales: float) -> Array:
        top, left = (int(self.between(0, _TEXTURE - SIDE)) for _ in range(2))
        return self.textures[self.pick(*scales)][top : top + SIDE, left : left + SIDE] * self.pick(-1, 1)

    def _face(self, x: float, y: float, angle: float) -> Array:
        """Return fur that flows around the point (x, y)."""
        level = self.between(0.2, 0.85 if self.plain else 0.62)
        if self.plain:
            return level * np.exp(self.pick(0, 0, 0.04, 0.12) * self._noise(0.6, 1.2, 2.5, 10, 20))
        along, across = _turned(x, y, angle + self.between(-0.8, 0.8))
        across = across * (1 + self.between(0, 1) * (along / 60) ** 2) + 4 * self._noise(20)
        rows, columns = ((one + self.between(0, _TEXTURE)).astype(int) % _TEXTURE for one in (across, along))
        hairs = self.pick(*self.hairs)[rows, columns] * (1 + 0.5 * self._noise(10, 20))
        shade = self.between(0.05, 0.4) * self._noise(20) + self.between(0, 0.15) * self._noise(2.5, 5, 10)
        fur = level * np.exp(self.ratio(0.03, 0.25) * hairs + shade)
        return self._with_clutter(fur) if self.chance(0.2) else fur

    def _with_clutter(self, image: Array) -> Array:
        """Add what else a camera sees: the edge of the head, nostrils, ears and shiny parts of the rig."""
        if self.chance(0.6):
            edge = _turned(48, 48, self.between(0, 6.3))[0] - self.between(-20, 40)
            edge = edge + self.between(0, 10) * self._noise(20) + self.between(0, 2) * self._noise(1.2, 2.5)
            beyond = self.pick(0.02, 0.06, 0.15, 1.1) * np.exp(0.2 * self._noise(10, 20))
            image = _mixed(image, beyond, _step(edge, self.ratio(0.5, 5)))
        for _ in range(0 if self.plain else self.pick(0, 1, 1, 2, 3)):
            place, size = (self.between(0, SIDE), self.between(0, SIDE)), self.ratio(2, 22)
            blob = _ellipse(*place, size, size * self.between(0.3, 1), self.between(0, 3.2))
            blob += size * self.between(0, 0.25) * self._noise(2.5, 5, 10)
            image = _mixed(image, self.pick(0.3 * image, 0.05, 0.5, 1.3), _step(blob, self.ratio(0.5, 4)))
        return image

    def _lids(self, x: float, y: float, half_width: float, angle: float) -> tuple[Array, float, float]:
        """Return how far each pixel lies inside the lids, and how far above and below the middle they are."""
        along, across = _turned(x, y, angle)
        share = along / half_width
        height = half_width * self.pick(
            self.between(0, 0.3), self.between(0.18, 0.45), *[self.between(0.3, 0.85)] * 5
        )
        bend = self.between(-0.6, 0.6) * height + self.between(-0.1, 0.1) * half_width
        inside, power = [], self.between(0.5, 1.1)
        for side, reach in ((-1, height + bend), (1, height - bend)):
            arch = 1 - share**2
            arch = np.maximum(arch, 0) ** (power * self.between(0.9, 1.2)) + np.minimum(arch, 0)
            lid = reach * arch * (1 + self.between(-0.35, 0.35) * np.clip(share, -1, 1))
            inside.append((lid - side * across) / np.sqrt(1 + (1.5 * reach / half_width * share) ** 2))
        distance = np.minimum(np.minimum(*inside), half_width - np.abs(along))
        if self.plain and self.chance(0.6):
            distance = _ellipse(x, y, half_width, height + 0.1, angle)
            bend = 0
        if not self.plain:
            distance += self.between(0, 0.8) * self._noise(5, 10) + self.between(0, 0.4) * self._noise(1.2)
        return distance, height + bend, height - bend

    def _with_eye(self, face: Array, x: float, y: float, angle: float) -> tuple[Array, Array]:
        half_width = self.pick(self.ratio(13, 32), self.ratio(42, 70), *[self.between(29, 46)] * 4)
        lids, above, below = self._lids(x, y, half_width, angle)
        if self.chance(0.3 if self.plain else 0.02):  # so close that the lids are out of view
            lids = np.full_like(lids, 30)
        radius = self.pick(self.ratio(0.09, 0.4), self.ratio(0.15, 0.6), self.between(0.2, 0.8))
        radius = max(half_width * radius, 2.2)
        along = self.between(-1, 1) * max(0.6 * half_width - 0.6 * radius, 1) * self.between(0.2, 1)
        across = (below - above) / 2 + (above + below) / 2 * self.between(-1, 1) * self.pick(0.3, 0.5, 1)
        px = x + along * float(np.cos(angle)) - across * float(np.sin(angle))
        py = y + along * float(np.sin(angle)) + across * float(np.cos(angle))
        short = radius * (1 - self.between(0, 1) * self.pick(0.1, 0.2, 0.36))
        pupil = _ellipse(
            px, py, radius, short, self.pick(angle + self.between(-0.4, 0.4), self.between(0, 3.2))
        )
        if not self.plain:
            pupil += radius * self.between(0, 0.03) * self._noise(2.5, 5)
        if self.chance(0.5 if self.plain else 0.08):  # a straight lid that comes down
            drop = _turned(px, py, self.pick(0, angle))[1] + radius * self.between(-1.8, 2)
            lids = np.minimum(lids, drop)
        if self.chance(0.04):  # an eye without a pupil to be seen
            pupil = np.full_like(pupil, -30)
        iris = float(face.mean()) * self.pick(
            self.ratio(0.15, 0.6), self.ratio(0.2, 0.8), self.ratio(0.5, 1.4)
        )
        ball = self._eyeball(iris, pupil, lids, radius)
        image = _mixed(
            self._skin(face, lids, iris), ball, _step(lids, self.ratio(0.4, 0.6 if self.plain else 2))
        )
        image = self._with_glints(image, lids, (px, py), radius, half_width)
        whole, opening = _step(pupil), _step(lids)
        is_seen = (whole * opening).sum() > 0.25 * whole.sum()
        return image, np.stack([whole * opening * is_seen, whole * is_seen, opening])

    def _eyeball(self, iris: float, pupil: Array, lids: Array, radius: float) -> Array:
        """Return the iris and the pupil, with the shadows and reflections that lie on both."""
        if self.chance(0.78):
            level = iris * self.pick(self.between(0.05, 0.5), self.between(0.3, 0.7), self.between(0.6, 0.88))
        else:
            level = max(iris * self.ratio(1.3, 4), self.pick(0, self.between(0.5, 1.2)))
        ball = np.full_like(pupil, iris)
        if self.chance(0.3 if self.plain else 0.08):  # the white of the eye
            white = _step(-pupil - self.between(0.4, 1.5) * max(radius, 10))
            ball = _mixed(ball, iris * self.between(1.3, 3), white)
        if self.plain:
            return _mixed(ball, level, _step(pupil))
        ball *= np.exp(
            self.ratio(0.01, 0.1) * self._noise(0.6, 1.2, 2.5) + self.ratio(0.01, 0.12) * self._noise(5)
        )
        if self.chance(0.4):  # a collar around the pupil
            ball *= 1 + self.between(-0.12, 0.3) * np.exp(-np.abs(pupil) / self.ratio(1, 8))
        inner = level * np.exp(self.between(0, 0.2 if level > iris else 0.08) * self._noise(10, 20))
        ball = _mixed(ball, inner, _step(pupil, self.ratio(0.4, 1.3)))
        ball *= np.exp(self.between(0, 0.2) * self._noise(20))
        ball *= 1 - self.between(0, 0.65) * np.exp(-np.maximum(lids, 0) / self.ratio(1, 9))
        contrast = min(abs(iris - level), iris)
        for _ in range(self.pick(0, 0, 1, 1, 2, 3)):  # the room, mirrored in the cornea
            patch = self._noise(5, 10, 10, 20) + 0.15 * self._noise(2.5) - self.between(0.5, 1.8)
            ball += contrast * self.ratio(0.15, 1.2) * _step(patch, self.ratio(0.05, 1))
        if self.chance(0.3):  # a screen or a part of the rig, mirrored with a sharp edge
            place, size = (self.between(20, 76), self.between(20, 76)), self.ratio(5, 30)
            patch = _ellipse(*place, size, size * self.between(0.2, 0.8), self.between(0, 3.2))
            ball += (
                contrast * self.between(0.25, 1.1) * _step(patch + self._noise(2.5, 5), self.ratio(0.5, 3))
            )
        if self.chance(0.3):  # shadows of whiskers and lashes
            ball *= 1 - self.between(0.1, 0.5) * _step(self._noise(2.5, 5) - self.between(1, 2), 0.6)
        return ball

    def _skin(self, face: Array, lids: Array, iris: float) -> Array:
        """Return the face with the bare skin and the wet margins of the lids."""
        if self.plain:
            return face
        away = np.maximum(-lids, 0) * np.exp(self.between(0, 0.4) * self._noise(10, 20))
        if self.chance(0.4):
            face = face * (
                1 + self.between(0, 0.9) * np.exp(-(((away - self.between(1, 8)) / self.ratio(2, 6)) ** 2))
            )
        if self.chance(0.65):
            skin = iris * self.between(0.7, 1.5) * np.exp(0.08 * self._noise(0.6, 1.2, 2.5))
            face = _mixed(face, skin, np.exp(-((away / self.ratio(1.5, 16)) ** self.between(1, 2))))
        if self.chance(0.6):
            face = _mixed(face, iris * self.between(0.25, 0.8), np.exp(-((away / self.ratio(0.7, 3.5)) ** 2)))
        if self.chance(0.6):
            near = np.exp(-(((away - self.between(0, 7)) / self.ratio(1, 14)) ** 2))
            specks = np.maximum(
                self._noise(0.6, 0.6, 1.2) + 0.6 * self._noise(10) - self.between(1.4, 2.6), 0
            )
            face = face + self.ratio(0.15, 1.2) * near * specks
        return face

    def _with_glints(
        self, image: Array, lids: Array, centre: tuple[float, float], radius: float, half_width: float
    ) -> Array:
        for _ in range(self.pick(0, 1, 1, 1, 2, 2, 3, 5)):
            reach = self.pick(0.35 * radius, radius, 1.4 * radius, 0.7 * half_width, 0.7 * half_width)
            x, y = (one + reach * self.between(-1, 1) for one in centre)
            size = min(half_width * self.ratio(0.02, 0.13), max(0.5 * radius, 0.06 * half_width))
            glint = _ellipse(x, y, size, size * self.pick(1, 0.9, self.between(0.4, 1)), self.between(0, 3.2))
            light = self.pick(self.ratio(0.2, 1), 1.2, 2) * _step(glint, self.ratio(0.3, 1))
            if not self.plain:
                light += self.pick(self.ratio(0.02, 0.3), self.ratio(0.1, 1.2)) * np.exp(
                    np.minimum(glint, 0) / (size * self.ratio(0.3, 1.2))
                )
            if not self.plain and self.chance(0.2):  # the lamp's housing
                ring = glint + size * self.between(1, 3.5)
                light += self.ratio(0.02, 0.15) * self.pick(_step(ring), np.exp(-(ring**2) / 1.5))
            image = image + light * (1 if self.chance(0.3) else _step(lids + 1))
        return image

    def _with_whiskers(self, image: Array) -> Array:
        for _ in range(self.pick(0, 0, 0, 1, 2, 4)):
            along, across = _turned(self.between(15, 80), self.between(15, 80), self.between(0, 3.2))
            line = np.exp(-(((across + self.between(-4e-3, 4e-3) * along**2) / self.ratio(0.4, 2)) ** 2))
            image = _mixed(image, self.pick(0.05, 0.4, 0.7, 1), self.between(0.25, 1) * line)
        return image

    def _cut_off(self, image: Array, masks: Array) -> tuple[Array, Array]:
        """Repeat the outermost pixels, as is done where the square reaches beyond a frame."""
        limits = [int(self.pick(0, self.between(0, 14), self.between(0, 26))) for _ in range(4)]
        rows = np.clip(np.arange(SIDE), limits[0], SIDE - 1 - limits[1])
        columns = np.clip(np.arange(SIDE), limits[2] // 2, SIDE - 1 - limits[3] // 2)
        within = (rows[:, None] == _Y) & (columns == _X)
        masks[[0, 2]] *= within
        return image[np.ix_(rows, columns)], masks

    def _filmed(self, image: Array) -> Array:
        blur = self.ratio(0.3, 1) * self.pick(1, 1, 1, 1.7)
        image = ndimage.gaussian_filter(np.clip(image, 0, 2), (blur, blur * self.ratio(0.7, 1.4)))
        image = np.minimum(image, 1) ** (1 if self.plain else self.ratio(0.7, 1.5))
        noise = self.ratio(0.001, 0.04 if self.plain else 0.016)
        grain = self.pick(self._noise(0.6), self.rng.standard_normal(image.shape, np.float32))
        black = self.pick(0, 0, 0, float(image.min()) + 2 * noise)  # below which the camera clips
        return np.maximum(image + noise * grain - black, 0).astype(np.float32)
