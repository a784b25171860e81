from scripts.figures import Report


def test_the_usual_row_has_medians_but_hides_no_loss(tmp_path):
    runs = iter([{"name": "a", "s": 9, "lost": 0}, {"name": "a", "s": 1, "lost": 7}, {"name": "a", "s": 2, "lost": 0}])
    assert Report(tmp_path, None, quick=False).usually(lambda: next(runs)) == {"name": "a", "s": 2, "lost": 7}
