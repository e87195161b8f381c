package auth

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

// allowance is a burst of failures, and then one more in each interval.
type allowance struct {
	burst    int
	interval time.Duration
}

// allowances are those of an address for one name, and for all names together.
var allowances = [2]allowance{{10, 6 * time.Second}, {100, time.Second}}

// throttle limits failures to sign in. Its tables have a fixed size, so a flood of
// names can neither grow them nor push a count out. Keys that share a slot share an
// allowance, and the secret seed keeps anyone from choosing such keys.
type throttle struct {
	seed  maphash.Seed
	start time.Time

	mu sync.Mutex
	// paid is when a slot's failures will all be forgotten, counted from start.
	paid [len(allowances)][1 << 14]time.Duration
}

func newThrottle() *throttle { return &throttle{seed: maphash.MakeSeed(), start: time.Now()} }

func (t *throttle) slots(from netip.Addr, name string) (slots [len(allowances)]*time.Duration) {
	for i, key := range []string{from.String() + " " + name, from.String()} {
		slots[i] = &t.paid[i][maphash.String(t.seed, key)%uint64(len(t.paid[i]))]
	}
	return slots
}

// charge counts a failure, or returns how long it is until one is allowed.
func (t *throttle) charge(from netip.Addr, name string, at time.Time) (wait time.Duration) {
	slots, now := t.slots(from, name), at.Sub(t.start)
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, a := range allowances {
		wait = max(wait, *slots[i]-now-time.Duration(a.burst-1)*a.interval)
	}
	if wait == 0 {
		for i, a := range allowances {
			*slots[i] = max(*slots[i], now) + a.interval
		}
	}
	return wait
}

// refund takes back one charge.
func (t *throttle) refund(from netip.Addr, name string) {
	slots := t.slots(from, name)
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, a := range allowances {
		*slots[i] -= a.interval
	}
}
