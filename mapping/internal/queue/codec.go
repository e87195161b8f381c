package queue

import (
	"encoding/binary"
	"errors"

	"github.com/cdmigw/cdmigw/adapters"
)

// Records that carry messages are binary, because bodies and headers are any
// bytes: unsigned varints, and byte strings led by their length.

var errTruncated = errors.New("the record is cut short")

type encoder struct{ data []byte }

func (e *encoder) number(n uint64) { e.data = binary.AppendUvarint(e.data, n) }

func (e *encoder) bytes(b []byte) {
	e.number(uint64(len(b)))
	e.data = append(e.data, b...)
}

func (e *encoder) text(s string) {
	e.number(uint64(len(s)))
	e.data = append(e.data, s...)
}

func (e *encoder) message(m adapters.Message) {
	e.text(m.ID)
	e.text(m.MediaType)
	e.text(m.Encoding)
	e.text(m.Group)
	e.number(uint64(len(m.Headers)))
	for _, h := range m.Headers {
		e.text(h.Name)
		e.text(h.Type)
		e.text(h.Value)
	}
	e.bytes(m.Body)
}

type decoder struct {
	data []byte
	err  error
}

func (d *decoder) more() bool { return d.err == nil && len(d.data) > 0 }

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.data)
	if size <= 0 {
		d.err = errTruncated
		return 0
	}
	d.data = d.data[size:]
	return n
}

func (d *decoder) bytes() []byte {
	n := d.number()
	if n > uint64(len(d.data)) {
		d.err = errTruncated
		return nil
	}
	b := d.data[:n:n]
	d.data = d.data[n:]
	return b
}

func (d *decoder) text() string { return string(d.bytes()) }

func (d *decoder) message() adapters.Message {
	m := adapters.Message{ID: d.text(), MediaType: d.text(), Encoding: d.text(), Group: d.text()}
	for n := d.number(); n > 0 && d.err == nil; n-- {
		m.Headers = append(m.Headers, adapters.Header{Name: d.text(), Type: d.text(), Value: d.text()})
	}
	m.Body = d.bytes()
	return m
}
