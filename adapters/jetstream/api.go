package jetstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cdmigw/cdmigw/adapters"
)

const apiPrefix = "$JS.API."

// response is part of every reply of the JetStream API.
type response struct {
	Error *apiError `json:"error"`
}

func (r *response) failure() error {
	if r.Error == nil {
		return nil
	}
	return r.Error
}

type failer interface{ failure() error }

// streamConfig has the settings that the driver sets or depends on.
type streamConfig struct {
	Name              string        `json:"name"`
	Subjects          []string      `json:"subjects"`
	Retention         string        `json:"retention"`
	Storage           string        `json:"storage"`
	Discard           string        `json:"discard"`
	Replicas          int           `json:"num_replicas"`
	DuplicateWindow   time.Duration `json:"duplicate_window"`
	MaxAge            time.Duration `json:"max_age,omitempty"`
	MaxMessages       int64         `json:"max_msgs,omitempty"`
	MaxBytes          int64         `json:"max_bytes,omitempty"`
	MaxPerSubject     int64         `json:"max_msgs_per_subject,omitempty"`
	MaxMessageSize    int           `json:"max_msg_size,omitempty"`
	DiscardPerSubject bool          `json:"discard_new_per_subject,omitempty"`
	NoAck             bool          `json:"no_ack,omitempty"`
	Sealed            bool          `json:"sealed,omitempty"`
	AllowDirect       bool          `json:"allow_direct,omitempty"`
	AllowAtomic       bool          `json:"allow_atomic,omitempty"`
	PersistMode       string        `json:"persist_mode,omitempty"`
}

const workQueue = "workqueue"

type streamInfo struct {
	response
	Config  streamConfig `json:"config"`
	Created time.Time    `json:"created"`
	State   struct {
		Messages uint64    `json:"messages"`
		Bytes    uint64    `json:"bytes"`
		First    uint64    `json:"first_seq"`
		Last     uint64    `json:"last_seq"`
		Written  time.Time `json:"last_ts"`
	} `json:"state"`
	Cluster struct {
		Leader string `json:"leader"`
	} `json:"cluster"`
}

// call makes one request of the JetStream API. A nil request has no body.
func (s *session) call(ctx context.Context, verb string, request any, result failer) error {
	x := s.begin()
	defer x.close()
	msg := &nats.Msg{Subject: apiPrefix + verb, Reply: x.replyTo(0)}
	if request != nil {
		var err error
		if msg.Data, err = json.Marshal(request); err != nil {
			return fmt.Errorf("%w: %w", adapters.ErrRefused, err)
		}
	}
	if err := x.send(ctx, msg); err != nil {
		return err
	}
	r, err := x.next(ctx, replyTimeout)
	if err != nil {
		return err
	}
	return r.decode(result)
}

func (r reply) decode(result failer) error {
	if r.status() == statusNoResponders {
		return errNoJetStream
	}
	if err := json.Unmarshal(r.Data, result); err != nil {
		return fmt.Errorf("%w: a JetStream reply is malformed: %w", adapters.ErrUnavailable, err)
	}
	return result.failure()
}

func (s *session) streamInfo(ctx context.Context, stream string) (*streamInfo, error) {
	var info streamInfo
	if err := s.call(ctx, "STREAM.INFO."+stream, nil, &info); err != nil {
		return nil, fmt.Errorf("stream %s: %w", stream, err)
	}
	// Without a leader a follower may answer, from a state that is behind.
	if info.Config.Replicas > 1 && info.Cluster.Leader == "" {
		return nil, fmt.Errorf("stream %s: %w: the stream has no leader", stream, adapters.ErrUnavailable)
	}
	return &info, nil
}

// explain finds out why nobody answered: the stream is gone, or JetStream is down.
// It returns other errors as they are.
func (s *session) explain(ctx context.Context, stream string, err error) error {
	if !errors.Is(err, errNoResponder) && !errors.Is(err, errSilent) {
		return err
	}
	if _, cause := s.streamInfo(ctx, stream); cause != nil {
		return cause
	}
	return err
}
