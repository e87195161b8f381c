package drivertest

import (
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

var leasedCases = []testCase{
	{"EmptyReceive", emptyReceive},
	{"HeldMessagesStayHeld", heldMessagesStayHeld},
	{"AckIsFinal", ackIsFinal},
	{"AckRemovesOnlyItsMessage", ackRemovesOnlyItsMessage},
	{"ReleaseRedelivers", releaseRedelivers},
	{"CloseGivesHoldsBack", closeGivesHoldsBack},
	{"LapsedReceipt", lapsedReceipt},
	{"LastingReceipts", lastingReceipts},
	{"ReceiveTakesNoMore", receiveTakesNoMore},
	{"ReceiveDoesNotWaitToFill", receiveDoesNotWaitToFill},
	{"WaitingReceiveWakes", waitingReceiveWakes},
	{"CloseEndsAWaitingReceive", closeEndsAWaitingReceive},
	{"Depth", depth},
}

func (f *fixture) wantNothing(q adapters.Leased, wait time.Duration) {
	f.Helper()
	if got, err := q.Receive(f.ctx, 10, wait); len(got) > 0 || err != nil {
		f.Fatalf("Receive returned %.200q, %v; want nothing", delivered(got), err)
	}
}

func (f *fixture) wantReady(q adapters.Leased, ready int) (depth adapters.Depth) {
	f.Helper()
	testbroker.Eventually(f, "Depth to count the ready messages", func() bool {
		var err error
		depth, err = q.Depth(f.ctx)
		f.must(err)
		if f.harness.Quirks.CountsHeldAsReady {
			depth.Ready -= depth.InFlight
		}
		return int(depth.Ready) == ready
	})
	return depth
}

func emptyReceive(f *fixture) {
	q := openAs[adapters.Leased](f)
	f.wantNothing(q, 0)
	f.wantNothing(q, 50*time.Millisecond)
	f.must(q.Ack(f.ctx, nil))
	f.must(q.Release(f.ctx, nil))

	m := message("found without waiting")
	f.publish(q, m)
	testbroker.Eventually(f, "a Receive that does not wait to find the message", func() bool {
		got, err := q.Receive(f.ctx, 1, 0)
		f.must(err)
		return len(got) == 1 && equal(got[0].Message, m)
	})
}

func heldMessagesStayHeld(f *fixture) {
	q := openAs[adapters.Leased](f)
	before := time.Now()
	f.publish(q, message("held"))
	d := f.receive(q, 1)[0]
	if d.Redelivered || d.Receipt == "" || d.Unique && d.BrokerID == "" {
		f.Errorf("a first delivery reads %+v", d)
	}
	if !d.Stored.IsZero() && d.Stored.Sub(before).Abs() > patience {
		f.Errorf("a message published at %v was stored at %v", before, d.Stored)
	}
	f.wantNothing(q, time.Second)
	f.wantReady(q, 0)
}

func ackIsFinal(f *fixture) {
	q := openAs[adapters.Leased](f)
	f.publish(q, numbered(25)...)
	seen := map[string]bool{}
	for _, d := range f.drain(q, 25) {
		if d.Unique && seen[d.BrokerID] {
			f.Errorf("two messages have the unique broker ID %q", d.BrokerID)
		}
		seen[d.BrokerID] = true
	}
	f.must(f.close(q))
	f.wantOnly(f.open())
}

func ackRemovesOnlyItsMessage(f *fixture) {
	q, messages := openAs[adapters.Leased](f), numbered(3)
	f.publish(q, messages...)
	held := f.receive(q, 3)
	for len(held) < 3 && !q.Traits().HoldsBlock {
		held = append(held, f.receive(q, 3-len(held))...)
	}
	middle := len(held) / 2
	f.must(q.Ack(f.ctx, receipts(held[middle:middle+1])))
	f.must(f.close(q))
	f.wantInAnyOrder(append(messages[:middle:middle], messages[middle+1:]...))
}

// wantInAnyOrder is for messages that were handed back, which a broker may move.
func (f *fixture) wantInAnyOrder(want []adapters.Message) {
	f.Helper()
	q := openAs[adapters.Leased](f)
	got := map[string]adapters.Message{}
	for _, d := range f.drain(q, len(want)) {
		got[d.ID] = d.Message
	}
	for _, m := range want {
		if !equal(got[m.ID], m) {
			f.Errorf("%q did not come back", m)
		}
	}
	f.wantOnly(q)
}

func releaseRedelivers(f *fixture) {
	q, m := openAs[adapters.Leased](f), message("again")
	m.Headers = []adapters.Header{{Name: "trace", Value: "abc"}}
	f.publish(q, m)
	first := f.receive(q, 1)[0]
	last := first
	for range 3 {
		f.must(q.Release(f.ctx, []adapters.Receipt{last.Receipt}))
		last = f.receiveSoon(q)
		if !last.Redelivered || last.BrokerID != first.BrokerID || !equal(last.Message, m) {
			f.Fatalf("delivered as %+v\n and then as %+v", first, last)
		}
	}
}

// receiveSoon tells a message that was handed back from one whose hold ran out.
func (f *fixture) receiveSoon(q adapters.Leased) adapters.Delivery {
	f.Helper()
	start := time.Now()
	d := f.receive(q, 1)[0]
	if waited := time.Since(start); waited > soon {
		f.Errorf("the message came back only after %v", waited)
	}
	return d
}

func closeGivesHoldsBack(f *fixture) {
	q, m := openAs[adapters.Leased](f), message("again")
	f.publish(q, m)
	first := f.receive(q, 1)[0]
	f.must(f.close(q))
	again := f.receiveSoon(openAs[adapters.Leased](f))
	if !again.Redelivered || again.BrokerID != first.BrokerID || !equal(again.Message, m) {
		f.Errorf("delivered as %+v\n and then as %+v", first, again)
	}
}

func lapsedReceipt(f *fixture) {
	q := openAs[adapters.Leased](f)
	f.publish(q, message("first"))
	lapsed := receipts(f.drain(q, 1))
	f.must(q.Ack(f.ctx, lapsed))
	f.must(q.Release(f.ctx, lapsed))
	f.must(f.close(q))

	// A new handle may number its deliveries as the old one did.
	q, m := openAs[adapters.Leased](f), message("second")
	f.publish(q, m)
	f.receive(q, 1)
	f.must(q.Ack(f.ctx, lapsed))
	f.must(f.close(q))
	f.wantInAnyOrder([]adapters.Message{m})
}

func lastingReceipts(f *fixture) {
	q := openAs[adapters.Leased](f)
	if !q.Traits().LastingReceipts {
		f.Skip("receipts end with their handle")
	}
	f.must(f.close(q))
	for _, release := range []bool{false, true} {
		// The first handle loses its link, as if its process had died.
		link := testbroker.Proxy(f, f.harness.URL)
		dead := f.viaProxy(link)
		q, m := openAs[adapters.Leased](dead), message("orphan")
		f.publish(q, m)
		held := receipts(f.receive(q, 1))
		link.Down()
		_ = dead.close(q)

		heir := openAs[adapters.Leased](f)
		if release {
			f.must(heir.Release(f.ctx, held))
			d := f.receiveSoon(heir)
			f.wantMessages([]adapters.Message{d.Message}, []adapters.Message{m})
			held = []adapters.Receipt{d.Receipt}
		}
		f.must(heir.Ack(f.ctx, held))
		testbroker.Eventually(f, "the broker to hold nothing", func() bool {
			return f.wantReady(heir, 0).InFlight == 0
		})
		f.must(f.close(heir))
	}
}

func receiveTakesNoMore(f *fixture) {
	q, messages := openAs[adapters.Leased](f), numbered(20)
	f.publish(q, messages...)
	f.must(f.close(q))

	q = openAs[adapters.Leased](f)
	f.drain(q, 3)
	f.wantReady(q, 17)
	f.must(f.close(q))

	rest := f.drain(openAs[adapters.Leased](f), 17)
	f.wantMessages(delivered(rest), messages[3:])
	for _, d := range rest {
		if d.Redelivered {
			f.Fatalf("%q was taken before anybody asked for it", d.Body)
		}
	}
}

func receiveDoesNotWaitToFill(f *fixture) {
	if f.harness.Quirks.FillsLongPolls {
		f.Skip("the emulator itself waits to fill")
	}
	q := openAs[adapters.Leased](f)
	f.publish(q, message("alone"))
	var got []adapters.Delivery
	f.must(f.returns("Receive", func() (err error) {
		got, err = q.Receive(f.ctx, 100, time.Minute)
		return err
	}))
	if len(got) != 1 {
		f.Errorf("got %d messages, want 1", len(got))
	}
}

// startReceive starts a long Receive, and checks that it waits. The function that
// it returns waits for the outcome.
func (f *fixture) startReceive(q adapters.Leased) func() ([]adapters.Delivery, error) {
	var got []adapters.Delivery
	limit := 10
	if f.harness.Quirks.FillsLongPolls {
		limit = 1
	}
	done := make(chan error, 1)
	go func() {
		var err error
		got, err = q.Receive(f.ctx, limit, time.Minute)
		done <- err
	}()
	select {
	case err := <-done:
		f.Fatalf("Receive did not wait: %d messages, %v", len(got), err)
	case <-time.After(200 * time.Millisecond):
	}
	return func() ([]adapters.Delivery, error) {
		err := f.returns("the waiting Receive", func() error { return <-done })
		return got, err
	}
}

func waitingReceiveWakes(f *fixture) {
	q, m := openAs[adapters.Leased](f), message("wake up")
	outcome := f.startReceive(q)
	f.wantReady(q, 0)
	f.publish(q, m)
	got, err := outcome()
	f.must(err)
	f.wantMessages(delivered(got), []adapters.Message{m})
}

func closeEndsAWaitingReceive(f *fixture) {
	q := openAs[adapters.Leased](f)
	outcome := f.startReceive(q)
	f.must(f.returns("Close", func() error { return f.close(q) }))
	if got, _ := outcome(); len(got) > 0 {
		f.Fatalf("an empty queue gave %d messages", len(got))
	}
	q, m := openAs[adapters.Leased](f), message("after")
	f.publish(q, m)
	f.wantMessages([]adapters.Message{f.receiveSoon(q).Message}, []adapters.Message{m})
}

func depth(f *fixture) {
	q := openAs[adapters.Leased](f)
	f.wantReady(q, 0)
	f.publish(q, numbered(5)...)
	f.wantReady(q, 5)
	held := f.receive(q, 1)
	if held[0].Redelivered {
		f.Error("Depth took a message")
	}
	if got := f.wantReady(q, 4); got.InFlight > 1 {
		f.Errorf("Depth = %+v with one message held", got)
	}
	f.must(q.Release(f.ctx, receipts(held)))
	f.wantReady(q, 5)
}
