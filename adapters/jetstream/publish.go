package jetstream

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	// These bound what is in flight, far below where the server starts to drop.
	windowMessages = 512
	windowBytes    = 4 << 20

	// linkPrefix starts a Nats-Msg-Id that serves only as a link in the chain.
	linkPrefix = "cdmigw."
)

// writer is the side of an open stream that logs and foreign streams share.
type writer struct {
	link    *link
	name    string
	foreign bool
	config  atomic.Pointer[streamConfig]
}

type publishAck struct {
	response
	Stream   string `json:"stream"`
	Sequence uint64 `json:"seq"`
}

func (w *writer) Check(m adapters.Message) error {
	if err := w.writable(); err != nil {
		return err
	}
	reserve := stampBytes
	if w.foreign {
		reserve += len(headerExpectedStream) + len(w.name) + lineFrame
	}
	return checkSize(m, w.sizeLimit(), reserve)
}

func (w *writer) writable() error {
	var reason string
	switch config := w.config.Load(); {
	case len(config.Subjects) == 0:
		reason = "has no subject of its own; write to the stream that it copies"
	case config.NoAck:
		reason = "confirms nothing; turn off its no_ack setting"
	case config.Sealed:
		reason = "is sealed and can only be read"
	default:
		return nil
	}
	return fmt.Errorf("%w: stream %s %s", adapters.ErrRefused, w.name, reason)
}

func (w *writer) sizeLimit() int {
	limit := w.link.server().maxPayload
	if own := w.config.Load().MaxMessageSize; own > 0 {
		return min(own, limit)
	}
	return limit
}

func (w *writer) encode(m adapters.Message) *nats.Msg {
	msg := &nats.Msg{Header: encodeHeaders(m), Data: m.Body}
	if w.foreign {
		msg.Subject = subjectFor(w.config.Load().Subjects, m.Headers)
		msg.Header.Set(headerExpectedStream, w.name)
	} else {
		msg.Subject = w.config.Load().Subjects[0]
	}
	return msg
}

func (w *writer) Publish(ctx context.Context, messages []adapters.Message) (int, error) {
	if len(messages) == 0 {
		return 0, nil
	}
	if err := w.writable(); err != nil {
		return 0, err
	}
	s, err := w.link.session()
	if err != nil {
		return 0, err
	}
	widest := windowMessages
	if !w.foreign && w.config.Load().Replicas > 1 {
		// A replicated stream remembers the ID of a message that it refuses for a
		// broken chain, and would not take that message again for 30 seconds.
		widest = 1
	}
	confirmed, window := 0, widest
	for confirmed < len(messages) {
		stored, err := w.publishChain(ctx, s, messages[confirmed:min(confirmed+window, len(messages))])
		confirmed += stored
		switch {
		case err == nil:
			window = min(2*window, widest)
		case stored > 0 && hasCode(err, codeWrongLastID):
			// Another producer came between, or a repeated ID was dropped. A shorter
			// chain wastes less if that goes on.
			window = min(2*stored, widest)
		default:
			return confirmed, fmt.Errorf("publish to stream %s: %w", w.name, err)
		}
	}
	return confirmed, nil
}

// chain encodes the leading messages that fit the window, each naming the one before.
// It stops before one that is too large, which is an error if that is the first.
func (w *writer) chain(messages []adapters.Message) ([]*nats.Msg, error) {
	msgs := make([]*nats.Msg, 0, len(messages))
	limit, size, previous := w.sizeLimit(), 0, ""
	for _, m := range messages {
		msg, id := w.encode(m), m.ID
		if w.foreign || !validID(id) {
			id = linkPrefix + rand.Text()
		}
		msg.Header.Set(headerMessageID, id)
		if previous != "" {
			msg.Header.Set(headerExpectedID, previous)
		}
		header := headerBytes(msg.Header)
		if err := fits(header, len(m.Body), limit); err != nil {
			if len(msgs) == 0 {
				return nil, err
			}
			break
		}
		msgs, previous = append(msgs, msg), id
		if size += header + len(m.Body); size >= windowBytes {
			break
		}
	}
	return msgs, nil
}

// publishChain sends one window and returns how many leading messages are stored.
func (w *writer) publishChain(ctx context.Context, s *session, messages []adapters.Message) (int, error) {
	msgs, err := w.chain(messages)
	if err != nil {
		return 0, err
	}
	x := s.begin()
	defer x.close()
	for i, msg := range msgs {
		msg.Reply = x.replyTo(i)
	}
	if err := x.send(ctx, msgs...); err != nil {
		return 0, err
	}
	outcomes, err := w.collect(ctx, x, len(msgs))
	stored := 0
	for stored < len(outcomes) && outcomes[stored].stored() {
		stored++
	}
	if stored == len(outcomes) {
		return stored, nil
	}
	// A forbidden subject was not stored, and the chain stops what follows it.
	doubt := err != nil && (!errors.Is(err, adapters.ErrDenied) || stored > 0 || !oneSubject(msgs) || s.ctx.Err() != nil)
	for _, o := range outcomes[stored:] {
		doubt = doubt || o.stored() || hasCode(o.err, codeDuplicateInProcess)
	}
	if outcomes[stored].answered {
		err = outcomes[stored].err
	}
	if err = s.explain(ctx, w.name, err); doubt {
		err = unconfirmed(err)
	}
	return stored, err
}

func oneSubject(msgs []*nats.Msg) bool {
	for _, msg := range msgs {
		if msg.Subject != msgs[0].Subject {
			return false
		}
	}
	return true
}

// outcome is what the server said about one message.
type outcome struct {
	answered bool
	err      error
}

func (o outcome) stored() bool { return o.answered && o.err == nil }

// collect waits for the answer to each of count messages, until an error ends the wait.
func (w *writer) collect(ctx context.Context, x *exchange, count int) ([]outcome, error) {
	outcomes := make([]outcome, count)
	for missing := count; missing > 0; {
		r, err := x.next(ctx, replyTimeout)
		if err != nil {
			return outcomes, err
		}
		if o := w.outcomeOf(r); o.answered && r.index >= 0 && r.index < count && !outcomes[r.index].answered {
			outcomes[r.index] = o
			missing--
		}
	}
	return outcomes, nil
}

// outcomeOf passes over replies from plain subscribers to the stream's subject.
func (w *writer) outcomeOf(r reply) outcome {
	if r.status() == statusNoResponders {
		return outcome{answered: true, err: errNoResponder}
	}
	var ack publishAck
	err := r.decode(&ack)
	switch {
	case ack.Error != nil && ack.Error.Code != 0:
		return outcome{answered: true, err: err}
	case err != nil || ack.Stream != w.name:
		return outcome{}
	case ack.Sequence == 0:
		// Some versions call a message a duplicate while its twin is not yet stored.
		return outcome{answered: true, err: &apiError{Code: codeDuplicateInProcess, Description: "a message with this ID is being stored"}}
	}
	return outcome{answered: true}
}
