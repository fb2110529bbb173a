from acimg.base.settings import describe
from acimg.stages.segmentation.targets import TARGETS


def test_the_settings_choices_are_the_table_of_targets():
    assert describe("target")["choices"] == tuple(TARGETS)
