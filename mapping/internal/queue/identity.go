package queue

import (
	"cmp"
	"slices"

	"github.com/cdmigw/cdmigw/adapters"
)

// proof is how sure an identity is.
type proof uint8

const (
	// byStamp is the gateway's own ID.
	byStamp proof = iota
	// byBrokerID is an ID that the broker gives to one message only.
	byBrokerID
	// byProducerID is an ID that the producer chose, with the content.
	byProducerID
	// byContent cannot tell a message from its twin.
	byContent
)

// identity recognises a message when the broker delivers it again.
type identity struct {
	proof proof
	// stamp is set for byStamp, and digest for the rest.
	stamp  stamp
	digest digest
}

func stampIdentity(st stamp) identity {
	st.mark = 0
	return identity{stamp: st}
}

func identify(d adapters.Delivery) identity {
	if st, ok := stampOf(d.Message); ok {
		return stampIdentity(st)
	}
	id := identity{proof: byContent}
	switch {
	case d.BrokerID != "" && d.Unique:
		id.proof = byBrokerID
	case d.BrokerID != "":
		id.proof = byProducerID
	}
	m := d.Message
	m.Headers = slices.SortedStableFunc(slices.Values(m.Headers), func(a, b adapters.Header) int {
		return cmp.Compare(a.Name, b.Name)
	})
	var e encoder
	e.text(d.BrokerID)
	e.message(m)
	id.digest = digestOf(e.data)
	return id
}

// sure reports whether no other message can have this identity.
func (id identity) sure() bool { return id.proof <= byBrokerID }

func (id identity) content() []byte {
	if id.proof == byStamp {
		return nil
	}
	return id.digest[:]
}
