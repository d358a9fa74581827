// RocksDB on the workloads of src/worker/dictionary.rs.
// Arguments: WORK COUNT FOLDER KEY_BYTES VALUE_BYTES. Lookups read their indexes from stdin.
//
// The 64 MiB are two memtables of 16 and a block cache of 32. Filters and indexes stay in memory
// on top of that. There is no log and no compression.
#include <rocksdb/cache.h>
#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/memtablerep.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <thread>
#include <vector>

#include "workload.h"

using namespace rocksdb;
using Key = std::array<uint64_t, 2>;

size_t key_bytes, value_bytes;

void check(const Status& status) {
    if (!status.ok()) require(false, status.ToString().c_str());
}

Key key_of(uint64_t index) { return {mix(index), mix(~index)}; }

Key stored(const Key& key) { return {__builtin_bswap64(key[0]), __builtin_bswap64(key[1])}; }

Slice slice(const Key& stored) { return {reinterpret_cast<const char*>(&stored), key_bytes}; }

uint64_t digest_of(const Slice& value) {
    uint64_t index;
    require(value.size() == value_bytes, "a value has the wrong size");
    std::memcpy(&index, value.data(), 8);
    return mix(index);
}

std::vector<uint32_t> read_indexes(size_t most) {
    std::vector<uint32_t> indexes(most);
    indexes.resize(std::fread(indexes.data(), 4, most, stdin));
    return indexes;
}

void load(DB& db, uint64_t count) {
    WriteOptions options;
    options.disableWAL = true;
    WriteBatch batch;
    std::string value(value_bytes, 'v');
    for (uint64_t index = 0; index < count; index++) {
        std::memcpy(value.data(), &index, 8);
        check(batch.Put(slice(stored(key_of(index))), value));
        if (batch.Count() == 1000 || index + 1 == count) {
            check(db.Write(options, &batch));
            batch.Clear();
        }
    }
    check(db.Flush(FlushOptions()));
}

// Adds one to a random key, five times as often as there are keys, and then reads all the sums.
uint64_t count_keys(DB& db, uint64_t count) {
  WriteOptions options;
  options.disableWAL = true;
  WriteBatch batch;
  const uint64_t one = 1;
  for (uint64_t step = 0; step < count; step++) {
    const Key key = stored(key_of(mix(~step) % (count / 5)));
    check(batch.Merge(slice(key), Slice(reinterpret_cast<const char*>(&one), 8)));
    if (batch.Count() == 1000 || step + 1 == count) {
      check(db.Write(options, &batch));
      batch.Clear();
    }
  }
  check(db.Flush(FlushOptions()));
  uint64_t digest = 0;
  std::unique_ptr<Iterator> entries(db.NewIterator(ReadOptions(true, false)));
  for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
    uint64_t key, sum;
    std::memcpy(&key, entries->key().data(), 8);
    std::memcpy(&sum, entries->value().data(), 8);
    digest += __builtin_bswap64(key) * sum;
  }
  check(entries->status());
  return digest;
}

// Not timed, so that the reads which follow find the tree at its best.
void await_compactions(DB& db) {
    for (uint64_t pending = 1, running = 1; pending + running > 0;) {
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
        db.GetIntProperty(DB::Properties::kCompactionPending, &pending);
        db.GetIntProperty(DB::Properties::kNumRunningCompactions, &running);
    }
}

uint64_t get(DB& db) {
    uint64_t digest = 0;
    const ReadOptions options;
    for (std::vector<uint32_t> indexes; !(indexes = read_indexes(1 << 14)).empty();) {
        for (uint32_t index : indexes) {
            PinnableSlice value;
            check(db.Get(options, db.DefaultColumnFamily(), slice(stored(key_of(index))), &value));
            digest += digest_of(value);
        }
    }
    return digest;
}

// Sorts 2^20 keys at a time, and gives them to MultiGet in order.
uint64_t search(DB& db) {
    const size_t STEP = 256;
    uint64_t digest = 0;
    for (std::vector<uint32_t> indexes; !(indexes = read_indexes(1 << 20)).empty();) {
        std::vector<Key> keys(indexes.size());
        std::transform(indexes.begin(), indexes.end(), keys.begin(), key_of);
        std::sort(keys.begin(), keys.end());
        std::transform(keys.begin(), keys.end(), keys.begin(), stored);
        for (size_t start = 0; start < keys.size(); start += STEP) {
            const size_t count = std::min(STEP, keys.size() - start);
            Slice slices[STEP];
            PinnableSlice values[STEP];
            Status statuses[STEP];
            std::transform(&keys[start], &keys[start] + count, slices, slice);
            db.MultiGet(ReadOptions(), db.DefaultColumnFamily(), count, slices, values, statuses, true);
            for (size_t at = 0; at < count; at++) {
                check(statuses[at]);
                digest += digest_of(values[at]);
            }
        }
    }
    return digest;
}

uint64_t scan(DB& db) {
    ReadOptions options;
    options.fill_cache = false;
    uint64_t digest = 0, last = 0;
    std::unique_ptr<Iterator> entries(db.NewIterator(options));
    for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
        uint64_t head;
        std::memcpy(&head, entries->key().data(), 8);
        require(__builtin_bswap64(head) >= last, "out of order");
        last = __builtin_bswap64(head);
        digest += digest_of(entries->value());
    }
    check(entries->status());
    return digest;
}

int main(int count, char** args) {
    require(count == 6, "arguments: WORK COUNT FOLDER KEY_BYTES VALUE_BYTES");
    const std::string work = args[1];
    key_bytes = std::stoul(args[4]);
    value_bytes = std::stoul(args[5]);
    BlockBasedTableOptions table;
    table.block_cache = NewLRUCache(32 << 20);
    // Counting looks nothing up, so it is spared the filters.
  if (work != "count") table.filter_policy.reset(NewBloomFilterPolicy(10));
    table.data_block_index_type = BlockBasedTableOptions::kDataBlockBinaryAndHash;
    Options options;
    options.create_if_missing = true;
    options.compression = kNoCompression;
    options.write_buffer_size = 16 << 20;
    options.max_background_jobs = 2;
    options.level_compaction_dynamic_level_bytes = true;
    options.table_factory.reset(NewBlockBasedTableFactory(table));
    // The recipe for a load during which nothing reads: unsorted memtables, one final compaction.
    if (work == "bulk-load") {
        options.PrepareForBulkLoad();
        options.max_write_buffer_number = 4;
        options.memtable_factory = std::make_shared<VectorRepFactory>();
        options.allow_concurrent_memtable_write = false;
    }

    if (work == "count") {
    check(MergeOperator::CreateFromString(ConfigOptions(), "uint64add", &options.merge_operator));
  }

  Stopwatch stopwatch;
    DB* opened;
    const bool loads = work == "load" || work == "bulk-load" || work == "count";
    check(loads ? DB::Open(options, args[3], &opened) : DB::OpenForReadOnly(options, args[3], &opened));
    const std::unique_ptr<DB> db(opened);
    if (!loads) {
        stopwatch.report(work == "scan" ? scan(*db) : work == "search" ? search(*db) : get(*db));
        return 0;
    }
    if (work == "count") {
    stopwatch.report(count_keys(*db, std::stoull(args[2])));
    return 0;
  }
  load(*db, std::stoull(args[2]));
    if (work == "bulk-load") check(db->CompactRange(CompactRangeOptions(), nullptr, nullptr));
    stopwatch.report(0);
    if (work == "load") await_compactions(*db);
}
