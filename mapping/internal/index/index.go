// Package index stores the gateway's records in one JetStream stream, the newest
// message on a subject being that record's value.
package index

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/internal/crashpoint"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
)

const (
	streamName = "CDMIGW_INDEX"
	prefix     = "cdmigw.index."

	// format is stamped on every record. Raise it when an older release would
	// misread what this one writes.
	format       = 1
	formatHeader = "Cdmigw-Format"

	callTimeout = 20 * time.Second
)

// Revision identifies one write of a record. Later writes have higher ones.
type Revision uint64

const (
	// Absent is the revision of a record that does not exist.
	Absent Revision = 0
	// Any makes Put overwrite whatever is there.
	Any = ^Revision(0)
)

// Record is one stored value. Keys are NATS subjects, and patterns use * and >.
type Record struct {
	Key      string
	Data     []byte
	Revision Revision
}

// Index is safe for concurrent use, by one writer per key.
type Index struct {
	js     jetstream.JetStream
	stream jetstream.Stream
}

// Open finds or creates the index on a connection that the caller owns.
func Open(ctx context.Context, conn *nats.Conn, replicas int) (*Index, error) {
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(callTimeout))
	if err != nil {
		return nil, err
	}
	stream, err := js.Stream(ctx, streamName)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stream, err = js.CreateStream(ctx, jetstream.StreamConfig{
			Name:              streamName,
			Subjects:          []string{prefix + ">"},
			Storage:           jetstream.FileStorage,
			MaxMsgsPerSubject: 1,
			Discard:           jetstream.DiscardNew,
			Replicas:          replicas,
		})
	}
	if err != nil {
		return nil, fmt.Errorf("open the index: %w", err)
	}
	return &Index{js, stream}, nil
}

// Get reads a record. A missing one has the revision Absent.
func (x *Index) Get(ctx context.Context, key string) (Record, error) {
	msg, err := x.last(ctx, key)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return Record{Key: key}, nil
	}
	if err != nil {
		return Record{}, unavailable(err)
	}
	return x.record(ctx, msg)
}

// Each reads the records that match a pattern, oldest write first.
func (x *Index) Each(ctx context.Context, pattern string, visit func(Record) error) error {
	for from := uint64(1); ; {
		msg, err := x.next(ctx, pattern, from)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		}
		if err != nil {
			return unavailable(err)
		}
		record, err := x.record(ctx, msg)
		if err == nil {
			err = visit(record)
		}
		if err != nil {
			return err
		}
		from = msg.Sequence + 1
	}
}

// Keys lists the keys that match a pattern, in no order, without their values.
func (x *Index) Keys(ctx context.Context, pattern string) ([]string, error) {
	// Info writes to the handle that it is called on, so this cannot be x.stream.
	stream, err := x.js.Stream(ctx, streamName)
	if err != nil {
		return nil, unavailable(err)
	}
	info, err := stream.Info(ctx, jetstream.WithSubjectFilter(prefix+pattern))
	if err != nil {
		return nil, unavailable(err)
	}
	keys := make([]string, 0, len(info.State.Subjects))
	for subject := range info.State.Subjects {
		keys = append(keys, strings.TrimPrefix(subject, prefix))
	}
	return keys, nil
}

// Put durably writes a record, provided that it is still at the given revision.
func (x *Index) Put(ctx context.Context, key string, data []byte, at Revision) (Revision, error) {
	msg := &nats.Msg{Subject: prefix + key, Data: data}
	if len(data) > chunkBytes {
		return x.putChunked(ctx, key, data, at)
	}
	return x.publish(ctx, msg, at)
}

func (x *Index) publish(ctx context.Context, msg *nats.Msg, at Revision) (Revision, error) {
	if msg.Header == nil {
		msg.Header = make(nats.Header, 2)
	}
	msg.Header[formatHeader] = []string{strconv.Itoa(format)}
	if at != Any {
		msg.Header[jetstream.ExpectedLastSubjSeqHeader] = []string{strconv.FormatUint(uint64(at), 10)}
	}
	ack, err := x.js.PublishMsg(ctx, msg)
	if err != nil {
		return 0, fault.Uncertain(unavailable(err))
	}
	crashpoint.Pass(msg.Subject)
	return Revision(ack.Sequence), nil
}

// Delete removes a record. If it was ever overwritten, an older version of it can
// come back after a crash.
func (x *Index) Delete(ctx context.Context, key string) error {
	if err := x.purge(ctx, key, Any); err != nil {
		return err
	}
	return x.DeleteBelow(ctx, chunksKey(key), Any)
}

// DeleteBelow removes the records whose keys continue key and which were written
// at or before a revision.
func (x *Index) DeleteBelow(ctx context.Context, key string, through Revision) error {
	return x.purge(ctx, key+".>", through)
}

func (x *Index) purge(ctx context.Context, pattern string, through Revision) error {
	options := []jetstream.StreamPurgeOpt{jetstream.WithPurgeSubject(prefix + pattern)}
	switch through {
	case Absent:
		return nil
	case Any:
	default:
		options = append(options, jetstream.WithPurgeSequence(uint64(through)+1))
	}
	if err := x.stream.Purge(ctx, options...); err != nil {
		return unavailable(err)
	}
	return nil
}

func (x *Index) last(ctx context.Context, key string) (*jetstream.RawStreamMsg, error) {
	return x.stream.GetLastMsgForSubject(ctx, prefix+key)
}

func (x *Index) next(ctx context.Context, pattern string, from uint64) (*jetstream.RawStreamMsg, error) {
	return x.stream.GetMsg(ctx, from, jetstream.WithGetMsgSubject(prefix+pattern))
}

func (x *Index) record(ctx context.Context, msg *jetstream.RawStreamMsg) (Record, error) {
	record := Record{strings.TrimPrefix(msg.Subject, prefix), msg.Data, Revision(msg.Sequence)}
	stamped := msg.Header.Get(formatHeader)
	if version, err := strconv.Atoi(stamped); err != nil || version > format {
		return record, fault.New(fault.Unavailable,
			"the index record %s has format %q, and this cdmigw reads formats up to %d; run a newer cdmigw",
			record.Key, stamped, format)
	}
	if chunks := msg.Header.Get(chunksHeader); chunks != "" {
		return x.join(ctx, record, chunks)
	}
	return record, nil
}

func unavailable(cause error) error {
	return &fault.Error{Kind: fault.Unavailable, Detail: "the gateway's index cannot be read or written", Cause: cause}
}
