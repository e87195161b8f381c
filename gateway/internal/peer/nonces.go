package peer

import (
	"hash/maphash"
	"sync"
	"time"
)

var seed = maphash.MakeSeed()

// nonces remembers the calls that came for as long as their time would pass, so that
// one which was overheard cannot be sent again.
type nonces struct {
	mu          sync.Mutex
	since       time.Time
	now, before map[uint64]struct{}
}

func (n *nonces) first(nonce string) bool {
	key := maphash.String(seed, nonce)
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Since(n.since) > 2*maxClockSkew {
		n.since, n.now, n.before = time.Now(), make(map[uint64]struct{}), n.now
	}
	_, now := n.now[key]
	_, before := n.before[key]
	n.now[key] = struct{}{}
	return !now && !before
}
