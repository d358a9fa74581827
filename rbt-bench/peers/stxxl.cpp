// STXXL's priority queue and sorter on the workloads of src/worker/queue.rs, in 64 MiB.
// Arguments: WORK COUNT FOLDER DIRECT
#include <stxxl/priority_queue>
#include <stxxl/sorter>

#include "workload.h"

struct Item {
    uint64_t key, value;
};

std::ostream& operator<<(std::ostream& out, const Item& item) { return out << item.key; }

struct Later {
    bool operator()(const Item& a, const Item& b) const { return a.key > b.key; }
    Item min_value() const { return {UINT64_MAX, 0}; }
};

// Zero is the sorter's sentinel, and the workloads' keys are never zero.
struct Earlier {
    bool operator()(const Item& a, const Item& b) const { return a.key < b.key; }
    Item min_value() const { return {0, 0}; }
    Item max_value() const { return {UINT64_MAX, 0}; }
};

// Checks that items come out in order, and that they are those that went in.
struct Ledger {
    uint64_t balance = 0, last = 0, digest = 0;

    Item in(uint64_t key, uint64_t value) {
        balance += key ^ value;
        last = std::min(last, key);
        return {key, value};
    }

    void out(const Item& item) {
        require(item.key >= last, "out of order");
        balance -= item.key ^ item.value;
        last = item.key;
        digest = digest * 31 + item.key;
    }
};

const size_t MIB = 1 << 20;

void run_queue(const std::string& work, uint64_t count, Ledger& ledger) {
    using Queue = stxxl::PRIORITY_QUEUE_GENERATOR<Item, Later, 32 * MIB, (1 << 27) / 1024>::result;
    const size_t pool_blocks = 16 * MIB / Queue::block_type::raw_size;
    stxxl::read_write_pool<Queue::block_type> pool(pool_blocks, pool_blocks);
    auto queue = std::make_unique<Queue>(pool);
    uint64_t pushed = 0;
    auto push = [&](uint64_t key) { queue->push(ledger.in(key, pushed++)); };
    auto pop = [&] {
        const Item least = queue->top();
        queue->pop();
        ledger.out(least);
        return least.key;
    };
    auto random = [&] { return random_key(pushed); };
    if (work == "random") {
        while (pushed < count) push(random());
    } else if (work == "ascending") {
        while (pushed < count) push(pushed + 1);
    } else if (work == "hold" || work == "short-steps") {
        const int shift = work == "hold" ? 0 : 20;
        while (pushed < count / 2) push(random());
        while (pushed < count) push(pop() + (random() >> shift));
    } else if (work == "sanders") {
        for (uint64_t step = 0; step < count / 2; step++) push(random()), pop(), push(random());
        for (uint64_t step = 0; step < count / 2; step++) pop(), push(random()), pop();
    } else if (work == "classes") {
        while (pushed < count) {
            push(random() % 10);
            if (pushed % 2 == 0) pop();
        }
    } else if (work == "stack" || work == "noisy-stack") {
        const uint64_t noise = work == "stack" ? 0 : 1023;
        while (pushed < count) {
            push(count - pushed + (random() & noise));
            if (pushed % 3 == 0) pop();
        }
    } else if (work == "best-first") {
        for (push(0); pushed < count;) {
            const uint64_t cost = pop();
            for (int child = 0; child < 3; child++) push(cost + (random() >> 24));
        }
    } else if (work == "bursts") {
        while (pushed < count) {
            push(random());
            if (pushed % (1 << 18) == 0) {
                for (int step = 0; step < 1 << 17; step++) pop();
            }
        }
    } else {
        require(false, "no such work");
    }
    while (!queue->empty()) pop();
}

void run_sorter(uint64_t count, Ledger& ledger) {
    stxxl::sorter<Item, Earlier, MIB> sorter(Earlier(), 64 * MIB);
    for (uint64_t index = 0; index < count; index++) sorter.push(ledger.in(random_key(index), index));
    for (sorter.sort(); !sorter.empty(); ++sorter) ledger.out(*sorter);
}

int main(int count, char** args) {
    require(count == 5, "arguments: WORK COUNT FOLDER DIRECT");
    const std::string work = args[1], direct = args[4];
    stxxl::disk_config disk(std::string(args[3]) + "/stxxl", 0, "syscall unlink direct=" + direct);
    stxxl::config::get_instance()->add_disk(disk);
    stxxl::block_manager::get_instance();
    Ledger ledger;
    Stopwatch stopwatch;
    if (work == "sort") {
        run_sorter(std::stoull(args[2]), ledger);
    } else {
        run_queue(work, std::stoull(args[2]), ledger);
    }
    require(ledger.balance == 0, "items were lost");
    stopwatch.report(ledger.digest);
}
