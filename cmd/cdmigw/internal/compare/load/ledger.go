package load

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"sync"
)

const (
	// MinValueBytes leaves room for a label and some filler.
	MinValueBytes = 16
	// MaxWriters is far below what a label can number, to keep within a process's files.
	MaxWriters = 512

	// A label is the writer in two bytes and its serial in four, in hexadecimal.
	labelBytes = 12
	fillers    = 4093
)

// Tally is what came back of the values that were sent.
type Tally struct {
	Values int `json:"values"`
	Lost   int `json:"lost"`
	// Corrupt counts values that came back and were never sent like that.
	Corrupt    int `json:"corrupt"`
	Duplicates int `json:"duplicates"`
	// OutOfOrder counts values that came after a later one of the same writer.
	OutOfOrder int `json:"outOfOrder"`
}

// Add sums two tallies.
func (t *Tally) Add(other Tally) {
	t.Values += other.Values
	t.Lost += other.Lost
	t.Corrupt += other.Corrupt
	t.Duplicates += other.Duplicates
	t.OutOfOrder += other.OutOfOrder
}

// Intact reports whether every value came back as it was sent.
func (t Tally) Intact() bool { return t.Lost == 0 && t.Corrupt == 0 }

type label struct{ writer, serial int }

// ledger makes values and checks each byte of those that come back. A value's filler
// follows from its label, so no value has to be kept.
type ledger struct {
	size int
	pool []byte

	mu      sync.Mutex
	writers []history
	tally   Tally
	arrived int
}

type history struct {
	arrived []bool
	highest int
}

func newLedger(size, writers int) *ledger {
	return &ledger{size: size, pool: Text(size + fillers), writers: make([]history, writers)}
}

// Text returns random letters and digits, which no broker or encoding has to escape.
func Text(size int) []byte {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	text := make([]byte, size)
	for i := range text {
		text[i] = alphabet[rand.N(len(alphabet))]
	}
	return text
}

func (l *ledger) filler(of label) []byte {
	return l.pool[(of.writer*977+of.serial)%fillers:][:l.size-labelBytes]
}

// issue overwrites values with the next ones of a writer.
func (l *ledger) issue(writer int, values [][]byte) {
	l.mu.Lock()
	h := &l.writers[writer]
	first := len(h.arrived)
	h.arrived = append(h.arrived, make([]bool, len(values))...)
	l.tally.Values += len(values)
	l.mu.Unlock()

	var raw [labelBytes / 2]byte
	binary.BigEndian.PutUint16(raw[:], uint16(writer))
	for i := range values {
		binary.BigEndian.PutUint32(raw[2:], uint32(first+i))
		values[i] = append(hex.AppendEncode(values[i][:0], raw[:]), l.filler(label{writer, first + i})...)
	}
}

func (l *ledger) parse(value []byte) (label, bool) {
	var raw [labelBytes / 2]byte
	if len(value) != l.size {
		return label{}, false
	}
	_, err := hex.Decode(raw[:], value[:labelBytes])
	of := label{int(binary.BigEndian.Uint16(raw[:])), int(binary.BigEndian.Uint32(raw[2:]))}
	return of, err == nil && of.serial >= 0 && of.writer < len(l.writers) && bytes.Equal(value[labelBytes:], l.filler(of))
}

// check enters a value that came back, and reports whether it is sound and new.
func (l *ledger) check(value []byte, ordered bool) (label, bool) {
	of, ok := l.parse(value)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !ok || of.serial >= len(l.writers[of.writer].arrived) {
		l.tally.Corrupt++
		return of, false
	}
	h := &l.writers[of.writer]
	if h.arrived[of.serial] {
		l.tally.Duplicates++
		return of, false
	}
	if ordered && of.serial < h.highest {
		l.tally.OutOfOrder++
	}
	h.arrived[of.serial], h.highest = true, max(h.highest, of.serial)
	l.arrived++
	return of, true
}

// balance counts as lost whatever has not come back yet.
func (l *ledger) balance() Tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	tally := l.tally
	tally.Lost = tally.Values - l.arrived
	return tally
}
