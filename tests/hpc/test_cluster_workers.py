from concurrent.futures import ThreadPoolExecutor

from radioeff.hpc.cluster_workers import ExecutorWorkers, batch_size


def test_few_items_are_under_way_however_many_there_are():
    drawn = []
    with ThreadPoolExecutor(2) as executor:
        results = ExecutorWorkers(executor, 2).map(abs, (drawn.append(n) or -n for n in range(10**12)))
        for done in range(1, 200):
            item, result = next(results)
            assert result == -item and len(drawn) - done < 10
        results.close()


def test_a_large_cluster_gets_every_item_once_in_batches():
    cases = {(2, 10**6, 0.0625): 8, (2, 10**6, 7.0): 1, (500, 10**6, 0.05): 64, (500, 900, 0.05): 1, (0, 5, 0.0): 1}
    assert {case: batch_size(*case) for case in cases} == cases
    with ThreadPoolExecutor(2) as executor:
        assert sorted(ExecutorWorkers(executor, 40).map(str, range(5000), 5000)) == [(n, str(n)) for n in range(5000)]
