from hugedcm.validation.calibration.rates import near_best


def test_restarts_are_judged_by_the_best_of_either_start_and_failures_count():
    def restarts(start, *values):
        return {"study": "s", "start": start}, [{"K": 2, "free_energy": one} for one in values]

    table = near_best([restarts("search", -10, -10.5), restarts("random", -10.9, -12, -12, None)])
    assert [row["within_1_nat"] for row in table] == [1, 0.25]
