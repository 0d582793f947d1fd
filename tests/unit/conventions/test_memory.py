from indexfarm.conventions.memory import Memory


def test_it_forgets_what_was_asked_for_longest_ago():
    memory = Memory(2)
    made = []
    for key in "abacab":
        assert memory.recall(key, lambda key=key: made.append(key) or key.upper()) == key.upper()
    assert made == ["a", "b", "c", "b"]
