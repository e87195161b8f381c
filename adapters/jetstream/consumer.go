package jetstream

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	consumerName = "cdmigw"
	ackWait      = 30 * time.Second
)

// consumerConfig has the settings that the driver sets or depends on.
type consumerConfig struct {
	Durable        string          `json:"durable_name"`
	Description    string          `json:"description"`
	DeliverPolicy  string          `json:"deliver_policy"`
	AckPolicy      string          `json:"ack_policy"`
	AckWait        time.Duration   `json:"ack_wait"`
	MaxDeliver     int             `json:"max_deliver"`
	MaxAckPending  int             `json:"max_ack_pending,omitempty"`
	Backoff        []time.Duration `json:"backoff,omitempty"`
	DeliverSubject string          `json:"deliver_subject,omitempty"`
	HeadersOnly    bool            `json:"headers_only,omitempty"`
	PriorityGroups []string        `json:"priority_groups,omitempty"`
	MaxBatch       int             `json:"max_batch,omitempty"`
	MaxExpires     time.Duration   `json:"max_expires,omitempty"`
	MaxBytes       int             `json:"max_bytes,omitempty"`
}

type position struct {
	Consumer uint64 `json:"consumer_seq"`
	Stream   uint64 `json:"stream_seq"`
}

type consumerInfo struct {
	response
	Name       string         `json:"name"`
	Config     consumerConfig `json:"config"`
	Delivered  position       `json:"delivered"`
	AckFloor   position       `json:"ack_floor"`
	AckPending uint64         `json:"num_ack_pending"`
	Pending    uint64         `json:"num_pending"`
}

func (s *session) consumerInfo(ctx context.Context, stream, consumer string) (*consumerInfo, error) {
	var info consumerInfo
	return &info, s.call(ctx, "CONSUMER.INFO."+stream+"."+consumer, nil, &info)
}

// findConsumer returns the consumer to read a foreign stream through, made if need be.
func (s *session) findConsumer(ctx context.Context, stream string, shared bool) (*consumerInfo, error) {
	info, err := s.consumerInfo(ctx, stream, consumerName)
	if hasCode(err, codeNoConsumer) {
		info, err = s.createConsumer(ctx, stream)
	}
	if hasCode(err, codeSecondConsumer, codeConsumersOverlap) {
		info, err = s.otherConsumer(ctx, stream, shared)
	}
	if err != nil {
		return nil, err
	}
	if c := info.Config; c.DeliverSubject != "" || c.AckPolicy != "explicit" || c.HeadersOnly || len(c.PriorityGroups) > 0 {
		return nil, fmt.Errorf("%w: the gateway cannot read through consumer %s; it needs a pull consumer with explicit acks, whole messages and no priority groups",
			adapters.ErrRefused, info.Name)
	}
	return info, nil
}

func (s *session) createConsumer(ctx context.Context, stream string) (*consumerInfo, error) {
	request := struct {
		Stream string         `json:"stream_name"`
		Config consumerConfig `json:"config"`
	}{stream, consumerConfig{
		Durable:       consumerName,
		Description:   "Reads the stream for the CDMI gateway",
		DeliverPolicy: "all",
		AckPolicy:     "explicit",
		AckWait:       ackWait,
		MaxDeliver:    -1,
		MaxAckPending: -1,
	}}
	var info consumerInfo
	return &info, s.call(ctx, "CONSUMER.DURABLE.CREATE."+stream+"."+consumerName, request, &info)
}

// otherConsumer returns the one consumer that a work queue already has.
func (s *session) otherConsumer(ctx context.Context, stream string, shared bool) (*consumerInfo, error) {
	var page struct {
		response
		Consumers []string `json:"consumers"`
	}
	if err := s.call(ctx, "CONSUMER.NAMES."+stream, pageRequest{}, &page); err != nil {
		return nil, err
	}
	switch {
	case len(page.Consumers) == 0:
		return nil, fmt.Errorf("%w: the work queue's consumers are changing", adapters.ErrUnavailable)
	case len(page.Consumers) > 1:
		return nil, fmt.Errorf("%w: the work queue is divided among %d consumers, and the gateway can share only a single one",
			adapters.ErrRefused, len(page.Consumers))
	case !shared:
		return nil, fmt.Errorf("%w: the work queue already has the consumer %s and allows no second one; delete that consumer, or set readers to shared",
			adapters.ErrRefused, page.Consumers[0])
	}
	return s.consumerInfo(ctx, stream, page.Consumers[0])
}

// renewal is how often holds must be renewed to survive two missed turns.
func (c consumerConfig) renewal() time.Duration {
	return max(slices.Min(append([]time.Duration{c.AckWait}, c.Backoff...))/3, 10*time.Millisecond)
}
