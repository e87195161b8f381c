package queue

import (
	"crypto/rand"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// stamp is the ID that the gateway gives a message that it publishes.
type stamp struct {
	// run is random for each queue and each start of the gateway, so that an index
	// restored from a backup cannot give out a stamp twice.
	run     string
	ordinal uint64
	// mark is the message's byte offset on a log, and otherwise its time in Unix
	// milliseconds, which RabbitMQ does not keep.
	mark uint64
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func newRun() string { return strings.ToLower(rand.Text()[:10]) }

// on returns the ID for a message. It ends with a checksum of the body: a native
// program that sends a new body with the headers of an old message must not have
// it dropped as a duplicate.
func (s stamp) on(m adapters.Message) string {
	id := append(make([]byte, 0, adapters.MaxIDLength), s.run...)
	for _, n := range [3]uint64{s.ordinal, s.mark, uint64(crc32.Checksum(m.Body, castagnoli))} {
		id = strconv.AppendUint(append(id, '-'), n, 36)
	}
	return string(id)
}

// stampOf reads a message's stamp, and reports false for a foreign message.
func stampOf(m adapters.Message) (stamp, bool) {
	run, rest, _ := strings.Cut(m.ID, "-")
	if len(run) != 10 || strings.Trim(run, "abcdefghijklmnopqrstuvwxyz234567") != "" {
		return stamp{}, false
	}
	var numbers [3]uint64
	for i := range numbers {
		var field string
		field, rest, _ = strings.Cut(rest, "-")
		n, err := strconv.ParseUint(field, 36, 63)
		if err != nil {
			return stamp{}, false
		}
		numbers[i] = n
	}
	return stamp{run, numbers[0], numbers[1]}, numbers[2] == uint64(crc32.Checksum(m.Body, castagnoli))
}

// stampSet is a set of stamps, the oldest run first.
type stampSet []runOrdinals

type runOrdinals struct {
	Run      string    `json:"run"`
	Ordinals spans.Set `json:"ordinals"`
}

func (set stampSet) find(run string) int {
	for i, r := range slices.Backward(set) {
		if r.Run == run {
			return i
		}
	}
	return -1
}

func (set stampSet) has(s stamp) bool {
	i := set.find(s.run)
	return i >= 0 && set[i].Ordinals.Has(s.ordinal)
}

func (set stampSet) len() uint64 {
	var n uint64
	for _, r := range set {
		n += r.Ordinals.Len()
	}
	return n
}

func (set *stampSet) add(s stamp) {
	i := set.find(s.run)
	if i < 0 {
		i = len(*set)
		*set = append(*set, runOrdinals{Run: s.run})
	}
	(*set)[i].Ordinals.Add(spans.One(s.ordinal))
}

// remove reports whether the stamp was in the set.
func (set *stampSet) remove(s stamp) bool {
	if !set.has(s) {
		return false
	}
	i := set.find(s.run)
	if (*set)[i].Ordinals.Remove(spans.One(s.ordinal)); len((*set)[i].Ordinals) == 0 {
		*set = slices.Delete(*set, i, i+1)
	}
	return true
}

// forgetOldest keeps the set to a number of spans. What it forgets can at worst be
// delivered twice.
func (set *stampSet) forgetOldest(keep int) {
	for i := len(*set) - 1; i >= 0; i-- {
		ordinals := (*set)[i].Ordinals
		if len(ordinals) >= keep {
			(*set)[i].Ordinals = ordinals[len(ordinals)-keep:]
			*set = (*set)[i:]
			return
		}
		keep -= len(ordinals)
	}
}
