package rabbitmq

import (
	"errors"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
)

func TestAQueueThatIsLostCanForfeitAnotherLease(t *testing.T) {
	l := &lease{over: make(chan struct{}), holds: map[adapters.Receipt]hold{"held": {}}}
	q := &queue{lease: l, lost: make(chan struct{})}
	q.markLost()
	q.forfeit(l)
	if l, err := q.borrowCurrent(); l != nil || !errors.Is(err, errLost) {
		t.Errorf("the queue has the lease %v and the error %v", l, err)
	}
}
