package queue

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/index"
)

// Importer writes the queues of a backup into an empty index.
type Importer struct {
	Index *index.Index
	// Embedded is the name of the backend whose values the backup has.
	Embedded string
	Driver   adapters.Driver
	// Gap is more designators than any queue can have given out since the backup.
	Gap uint64

	// The queue whose entries are being read.
	id       string
	st       *state
	log      adapters.Log
	sequence uint64
}

// Add takes the next entry of a backup, and reports whether it is a queue's state or
// values. Other entries are plain records.
func (im *Importer) Add(ctx context.Context, key string, data []byte) (bool, error) {
	if key == valuesKey(im.id) && im.log != nil {
		return true, im.addValues(ctx, data)
	}
	id, isState := strings.CutPrefix(key, stateKey(""))
	if !isState {
		return false, nil
	}
	err := im.Finish(ctx)
	if err == nil {
		im.id = id
		im.st, err = decodeState(id, data)
	}
	if err != nil {
		return true, err
	}
	im.st.Owner = ""
	im.st.Left = slices.DeleteFunc(im.st.Left, func(p *part) bool { return p.Place.Backend == im.Embedded })
	for _, p := range im.st.all() {
		p.skipAhead(im.Gap)
	}
	if p := im.st.tail(); p.Place.Backend == im.Embedded {
		err = im.recreate(ctx, p)
	}
	return true, err
}

// skipAhead makes sure that a leased part gives no designator out again. A log on
// another server has gone on counting by itself.
func (p *part) skipAhead(gap uint64) {
	switch {
	case p.Lease != nil:
		// What was behind the head may have been consumed since, so the broker counts.
		l := p.Lease
		l.Next += l.Sent.len() + l.Skip.Len() + gap
		l.Skip, l.Sent, l.SentBytes, l.Mixed = nil, nil, 0, true
	case p.Log != nil:
		p.Log.Ceiling += gap
	default:
		// It had never been opened. If it is a log, its values move up with it.
		p.Start += gap
	}
}

func (im *Importer) recreate(ctx context.Context, p *part) error {
	// An earlier restore that was cut short may have left part of the stream.
	if err := im.Driver.Delete(ctx, p.Place.Queue); err != nil {
		return err
	}
	if err := im.Driver.Create(ctx, p.Place.Queue); err != nil {
		return err
	}
	handle, err := im.Driver.Open(ctx, p.Place.Ref())
	if err != nil {
		return err
	}
	var ok bool
	if im.log, ok = handle.(adapters.Log); !ok || p.Log == nil {
		return damaged(stateKey(im.id), nil)
	}
	p.Log.Runs, p.Log.Created, im.sequence = nil, time.Time{}, 1
	return nil
}

func (im *Importer) addValues(ctx context.Context, data []byte) error {
	var messages []adapters.Message
	d := decoder{data: data}
	for d.more() {
		im.st.tail().Log.renumber(im.sequence, d.number())
		messages, im.sequence = append(messages, d.message()), im.sequence+1
	}
	if d.err != nil {
		return damaged(valuesKey(im.id), d.err)
	}
	if len(messages) <= im.log.Traits().AtomicBatch {
		return im.log.PublishAtomic(ctx, messages)
	}
	_, err := im.log.Publish(ctx, messages)
	return err
}

// Finish stores the last queue.
func (im *Importer) Finish(ctx context.Context) error {
	st := im.st
	if im.st = nil; st == nil {
		return nil
	}
	if im.log != nil {
		numbering := st.tail().Log
		numbering.renumber(im.sequence, numbering.Ceiling)
		// A log has nothing open that could fail to close.
		_ = im.log.Close()
		im.log = nil
	}
	data, err := st.encode()
	if err == nil {
		_, err = im.Index.Put(ctx, stateKey(im.id), data, index.Any)
	}
	return err
}
