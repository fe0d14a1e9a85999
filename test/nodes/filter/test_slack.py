from backup_cbf_ros.nodes.filter.slack import STEP_TIME, Chores


def job(name, done):
    for number in (1, 2):
        done.append(f"{name}{number}")
        yield


def test_chores_wait_for_time_and_keep_their_order():
    chores, done = Chores(), []
    for name in "ab":
        chores.add(job(name, done))
    chores.work(lambda: STEP_TIME / 2)
    assert done == []
    chores.step()
    assert done == ["a1"]
    chores.work(lambda: (3.5 - len(done)) * STEP_TIME)
    assert done == ["a1", "a2", "b1"]
    chores.finish()
    assert done == ["a1", "a2", "b1", "b2"]
    assert not chores.step()
