package rig

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// Native is a broker's own client, with none of the gateway's code in it.
type Native interface {
	// Create makes a queue of the broker's usual durable kind, and returns its name.
	// On SQS it is a FIFO queue if the name ends with ".fifo".
	Create(name string) string
	Delete(queue string)
	Send(queue string, bodies ...string)
	// Take consumes the oldest message, and reports false if there is none.
	Take(queue string) (string, bool)
	// Depth counts the messages that no consumer holds.
	Depth(queue string) int
}

// Native connects to an external backend until the test ends.
func (b Backend) Native(t testing.TB) Native {
	t.Helper()
	switch b.Driver {
	case "jetstream":
		return nativeNATS{t, b.JetStream(t)}
	case "rabbitmq":
		return nativeRabbit{t, b.AMQP(t)}
	}
	return nativeSQS{t, b.SQS()}
}

// Unique returns a queue name that no other test has.
func Unique(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:10]) }

// TakeN consumes count messages, waiting for each.
func TakeN(t testing.TB, n Native, queue string, count int) []string {
	t.Helper()
	var bodies []string
	testbroker.Eventually(t, "messages for a native consumer", func() bool {
		for len(bodies) < count {
			body, ok := n.Take(queue)
			if !ok {
				return false
			}
			bodies = append(bodies, body)
		}
		return true
	})
	return bodies
}

// Must returns a function that fails the test on an error, and otherwise gives the
// value: Must(open())(t).
func Must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
