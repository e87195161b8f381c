package drivertest

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

var logCases = []testCase{
	{"State", state},
	{"CreatedChanges", createdChanges},
	{"ReadBounds", readBounds},
	{"ReadOverGaps", readOverGaps},
	{"Await", await},
	{"Trim", trim},
	{"RepeatedID", repeatedID},
	{"AtomicBatch", atomicBatch},
	{"AtomicBatchStoresNone", atomicBatchStoresNone},
}

func (f *fixture) state(log adapters.Log) adapters.LogState {
	f.Helper()
	s, err := log.State(f.ctx)
	f.must(err)
	return s
}

func (f *fixture) wantRead(log adapters.Log, from, to uint64, count, maxBytes int, want ...uint64) {
	f.Helper()
	entries, err := log.Read(f.ctx, from, to, count, maxBytes)
	var got []uint64
	for _, e := range entries {
		got = append(got, e.Sequence)
	}
	if err != nil || !slices.Equal(got, want) {
		f.Errorf("Read(%d, %d, %d, %d) = %v, %v; want %v", from, to, count, maxBytes, got, err, want)
	}
}

func (f *fixture) wantSequences(log adapters.Log, want ...uint64) {
	f.Helper()
	f.wantRead(log, 1, f.state(log).Last, 1000, math.MaxInt32, want...)
}

func state(f *fixture) {
	log := openAs[adapters.Log](f)
	empty := f.state(log)
	if empty.Count != 0 || empty.Last != 0 || empty.Created.IsZero() {
		f.Errorf("a new log is %+v", empty)
	}
	f.wantRead(log, 1, 10, 10, 1000)
	f.publish(log, numbered(3)...)
	s := f.state(log)
	if s.First != 1 || s.Last != 3 || s.Count != 3 || s.Bytes < 30 || !s.Created.Equal(empty.Created) {
		f.Errorf("a log of three is %+v", s)
	}
	entries, err := log.Read(f.ctx, 3, 3, 1, 1000)
	if err != nil || len(entries) != 1 {
		f.Fatalf("Read gave %d entries: %v", len(entries), err)
	}
	if time.Since(s.Written).Abs() > patience || entries[0].Stored.Sub(s.Written).Abs() > time.Second {
		f.Errorf("the log was written at %v and its last entry stored at %v", s.Written, entries[0].Stored)
	}
}

func createdChanges(f *fixture) {
	log := openAs[adapters.Log](f)
	f.publish(log, message("old"))
	before := f.state(log)
	f.must(f.driver.Delete(f.ctx, f.ref.Queue))
	_, err := log.State(f.ctx)
	f.wantError("State", err, adapters.ErrNoQueue)
	f.must(f.driver.Create(f.ctx, f.ref.Queue))
	if after := f.state(openAs[adapters.Log](f)); after.Created.Equal(before.Created) || after.Count != 0 {
		f.Errorf("the log was %+v, and made again is %+v", before, after)
	}
}

func readBounds(f *fixture) {
	log := openAs[adapters.Log](f)
	f.publish(log, numbered(6)...) // Each body has 10 bytes.
	f.wantRead(log, 2, 4, 10, 1000, 2, 3, 4)
	f.wantRead(log, 5, 99, 10, 1000, 5, 6)
	f.wantRead(log, 7, 99, 10, 1000)
	f.wantRead(log, 4, 3, 10, 1000)
	f.wantRead(log, 1, 6, 2, 1000, 1, 2)
	f.wantRead(log, 1, 6, 10, 25, 1, 2, 3)
	f.wantRead(log, 1, 6, 10, 20, 1, 2, 3)
	f.wantRead(log, 1, 6, 10, 1, 1)
	f.wantSequences(log, 1, 2, 3, 4, 5, 6)
}

func readOverGaps(f *fixture) {
	log := openAs[adapters.Log](f)
	f.publish(log, numbered(8)...)
	for _, sequence := range []uint64{1, 3, 4, 4, 8, 99} {
		f.must(log.Remove(f.ctx, sequence))
	}
	f.wantSequences(log, 2, 5, 6, 7)
	f.wantRead(log, 1, 8, 3, 1000, 2, 5, 6)
	f.wantRead(log, 3, 4, 10, 1000)
	f.wantRead(log, 8, 8, 10, 1000)
	if s := f.state(log); s.First != 2 || s.Last != 8 || s.Count != 4 {
		f.Errorf("the log is %+v", s)
	}
}

func await(f *fixture) {
	log := openAs[adapters.Log](f)
	f.publish(log, message("first"))
	// Await gives up by itself after longer than this, which would hide a missed message.
	ctx, cancel := context.WithTimeout(f.ctx, 15*time.Second)
	defer cancel()
	f.must(log.Await(ctx, 0))

	brief, stop := context.WithTimeout(ctx, 200*time.Millisecond)
	defer stop()
	woken := make(chan error, 1)
	go func() { woken <- log.Await(ctx, 1) }()
	if err := openAs[adapters.Log](f).Await(brief, 1); err == nil {
		f.Error("Await reported a message where there is none")
	}
	f.publish(log, message("second"))
	f.must(<-woken)
	if s := f.state(log); s.Last != 2 {
		f.Errorf("after Await the log is %+v", s)
	}
}

func trim(f *fixture) {
	log := openAs[adapters.Log](f)
	f.must(log.Trim(f.ctx, 0))
	f.publish(log, numbered(4)...)
	for _, step := range []struct {
		through uint64
		left    []uint64
	}{
		{0, []uint64{1, 2, 3, 4}}, {1, []uint64{2, 3, 4}}, {1, []uint64{2, 3, 4}}, {0, []uint64{2, 3, 4}},
		{3, []uint64{4}}, {2, []uint64{4}}, {4, nil}, {4, nil},
	} {
		f.must(log.Trim(f.ctx, step.through))
		f.wantSequences(log, step.left...)
	}
	if s := f.state(log); s.Last != 4 || s.Count != 0 {
		f.Errorf("the emptied log is %+v", s)
	}
	f.publish(log, message("next"))
	f.wantSequences(log, 5)
}

func repeatedID(f *fixture) {
	log, messages := openAs[adapters.Log](f), numbered(40)
	f.publish(log, messages[:20]...)
	f.publish(log, messages[0])
	f.publish(log, messages...)
	f.wantOnly(log, messages...)
}

func (f *fixture) openAtomic() adapters.Log {
	log := openAs[adapters.Log](f)
	if log.Traits().AtomicBatch == 0 {
		f.Skip("the broker has no atomic batches")
	}
	return log
}

func atomicBatch(f *fixture) {
	log := f.openAtomic()
	messages := numbered(1 + log.Traits().AtomicBatch)
	f.must(log.PublishAtomic(f.ctx, messages[:1]))
	f.must(log.PublishAtomic(f.ctx, messages[1:]))
	if err := log.PublishAtomic(f.ctx, messages[1:]); !errors.Is(err, adapters.ErrUnconfirmed) {
		f.Errorf("a repeated batch gave %v", err)
	}
	f.wantOnly(log, messages...)
}

func atomicBatchStoresNone(f *fixture) {
	log := f.openAtomic()
	if err := log.PublishAtomic(f.ctx, numbered(log.Traits().AtomicBatch+1)); err == nil {
		f.Error("a batch over Traits.AtomicBatch was accepted")
	}
	if limit := f.harness.SizeLimit; limit > 0 {
		batch := numbered(3)
		batch[1].Body = make([]byte, limit+1)
		f.wantError("PublishAtomic", log.PublishAtomic(f.ctx, batch), adapters.ErrTooLarge)
	}
	f.wantOnly(log)
}
