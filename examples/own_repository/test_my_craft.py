def test_it_meets_its_requirements(fly):
    fly("my-craft.toml").assert_passed()


def test_slow_wheels_and_the_loss_of_one_are_tolerated(fly):
    flown = fly(
        "my-craft.toml",
        {"wheels.rw2.lag_s": 0.2},
        faults=[{"at_s": 350, "device": "rw1", "kind": "off"}],
    )
    flown.assert_signal("nadir_error_deg", from_s=300, below=2)
    flown.assert_signal("rw1_status.isolated", from_s=400, above=0.5)
    assert flown.result.modes == ["nadir"]
