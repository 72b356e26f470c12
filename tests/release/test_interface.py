"""All that a release declared is still there. Additions are fine."""

from tests.release.declared import declared


def test_every_command_flag_setting_name_field_and_metric_is_still_there(release):
    pinned = (release / "declared.txt").read_text().splitlines()
    assert sorted(set(pinned) - set(declared())) == []
