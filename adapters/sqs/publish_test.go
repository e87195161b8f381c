package sqs_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/sqs"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestPublishUnderFaults(t *testing.T) {
	const fifo, standard, twelve = ".fifo", "", "abcdefghijkl"
	throttle := refuse(400, "RequestThrottled", "slow down")
	internal := func(positions ...int) fault { return failEntries("InternalError", false, positions...) }
	for _, c := range []struct {
		name, kind, send string
		script           []fault
		confirmed        int
		class            error
		unconfirmed      bool
		stored           string
	}{
		{"brief throttling", standard, twelve, []fault{throttle, throttle}, 12, nil, false, twelve},
		{"lasting throttling", fifo, twelve, always(throttle), 0, adapters.ErrUnavailable, false, ""},
		{"last entries fail", fifo, twelve, []fault{internal(8, 9), internal(1)}, 12, nil, false, twelve},
		{"last entries keep failing", fifo, "abc", append([]fault{internal(2)}, always(internal(0))...), 2, adapters.ErrUnavailable, false, "ab"},
		{"middle entry fails", fifo, twelve, []fault{internal(2)}, 2, adapters.ErrUnavailable, true, "abdefghij"},
		{"second batch fails", fifo, twelve, []fault{internal(), internal(0)}, 10, adapters.ErrUnavailable, true, "abcdefghijl"},
		{"entry refused", fifo, "abc", []fault{failEntries("InvalidMessageContents", true, 2)}, 2, adapters.ErrRefused, false, "ab"},
		{"entries unanswered", standard, "a", []fault{answer("{}")}, 0, adapters.ErrUnavailable, true, ""},
		{"server error", standard, "a", []fault{refuse(500, "InternalError", "")}, 0, adapters.ErrUnavailable, true, ""},
		{"lost reply, deduplicated", fifo, "a", []fault{loseReply}, 1, nil, false, "a"},
		{"lost reply, standard", standard, "a", []fault{loseReply}, 0, adapters.ErrUnavailable, true, "a"},
		{"lost reply, batch", fifo, "ab", []fault{loseReply}, 0, adapters.ErrUnavailable, true, "ab"},
		{"lost reply, then denied", fifo, "a", []fault{loseReply, refuse(403, "AccessDenied", "")}, 0, adapters.ErrDenied, true, "a"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, testbroker.Fauxqs(t).URL, sqs.Options{})
			ref := r.foreign(c.kind, nil)
			r.script("SendMessageBatch", c.script...)
			n, err := r.open(ref).Publish(t.Context(), letters(c.send))
			if n != c.confirmed || !errors.Is(err, c.class) || errors.Is(err, adapters.ErrUnconfirmed) != c.unconfirmed {
				t.Errorf("Publish = %d, %v; want %d, %v, unconfirmed %v", n, err, c.confirmed, c.class, c.unconfirmed)
			}
			if got := r.stored(ref); got != c.stored {
				t.Errorf("the queue holds %q, want %q", got, c.stored)
			}
		})
	}
}

func TestRequestsPerValue(t *testing.T) {
	const values = 200
	r := newRig(t, testbroker.LocalSQS(t).URL, sqs.Options{})
	q := r.open(r.own())
	r.publish(q, letters(strings.Repeat("v", values))...)
	for range values / 10 {
		r.check(q.Ack(t.Context(), receipts(r.hold(q, 10))))
	}
	r.check(q.Close())

	total := 0
	for _, requests := range r.requests {
		total += len(requests)
	}
	// Create and Open take three.
	if want := 3 + 3*values/10; total != want || r.reported != want {
		t.Errorf("made %d requests and reported %d, want %d", total, r.reported, want)
	}
}

func TestCheckUsesTheQueuesLimit(t *testing.T) {
	r := newRig(t, testbroker.Fauxqs(t).URL, sqs.Options{})
	q := r.open(r.foreign("", map[string]string{"MaximumMessageSize": "1024"}))
	// The stamp takes 63 bytes: "cdmigw", "String", "id=" and the ID.
	m := adapters.Message{ID: strings.Repeat("a", adapters.MaxIDLength), Body: []byte(strings.Repeat("b", 1024-63))}
	r.check(q.Check(m))
	r.publish(q, m)
	m.Body = append(m.Body, 'b')
	if err := q.Check(m); !errors.Is(err, adapters.ErrTooLarge) {
		t.Errorf("Check of one byte more: %v", err)
	}
}
