package testbroker

import (
	"testing"
	"time"
)

const patience = time.Minute

// Eventually polls cond until it holds, and fails the test if it does not within a
// minute. The failure reads "timed out waiting for" and then what.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !cond(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
		time.Sleep(pause)
	}
}
