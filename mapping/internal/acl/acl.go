// Package acl reads, inherits and evaluates CDMI access control lists.
package acl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Mask is a set of rights. A container gives the first three and DeleteChild other
// names: list, add an object, add a container, delete a child.
type Mask uint32

// The rights that the gateway checks.
const (
	Read            Mask = 0x1
	Write           Mask = 0x2
	Append          Mask = 0x4
	ReadMetadata    Mask = 0x8
	WriteMetadata   Mask = 0x10
	Traverse        Mask = 0x20
	DeleteChild     Mask = 0x40
	ReadAttributes  Mask = 0x80
	WriteAttributes Mask = 0x100
	Delete          Mask = 0x10000
	ReadACL         Mask = 0x20000
	WriteACL        Mask = 0x40000
	WriteOwner      Mask = 0x80000
	All             Mask = 0x1F07FF
)

const (
	objectInherit    = 0x1
	containerInherit = 0x2
	noPropagate      = 0x4
	inheritOnly      = 0x8
	identifierGroup  = 0x40
	inherited        = 0x80

	maxEntries = 256
)

// Spelling is an entry as CDMI writes it.
type Spelling struct {
	Type       string `json:"acetype"`
	Identifier string `json:"identifier"`
	Flags      string `json:"aceflags"`
	Mask       string `json:"acemask"`
}

// Entry is one rule. It is written back as the client spelled it.
type Entry struct {
	spelling Spelling
	deny     bool
	flags    uint32
	mask     Mask
}

// List is the entries of one object, in order.
type List []Entry

// MarshalJSON implements json.Marshaler.
func (e Entry) MarshalJSON() ([]byte, error) { return json.Marshal(e.spelling) }

// UnmarshalJSON implements json.Unmarshaler.
func (e *Entry) UnmarshalJSON(data []byte) error {
	var s Spelling
	if json.Unmarshal(data, &s, json.RejectUnknownMembers(true)) != nil {
		return fmt.Errorf("an entry must be an object of the strings acetype, identifier, aceflags and acemask")
	}
	var err error
	*e, err = parseEntry(s)
	return err
}

// Parse reads the item cdmi_acl. It leaves out inherited entries, so that a client
// can write back a list that it read.
func Parse(data []byte) (List, error) {
	var raw []jsontext.Value
	if json.Unmarshal(data, &raw) != nil || raw == nil || len(raw) > maxEntries {
		return nil, fmt.Errorf("it must be an array of at most %d entries", maxEntries)
	}
	list := make(List, len(raw))
	for i, text := range raw {
		if err := list[i].UnmarshalJSON(text); err != nil {
			return nil, fmt.Errorf("entry %d: %w", i+1, err)
		}
	}
	return slices.DeleteFunc(list, func(e Entry) bool { return e.flags&inherited != 0 }), nil
}

// Equal reports whether two lists mean the same.
func (l List) Equal(other List) bool {
	return slices.EqualFunc(l, other, func(a, b Entry) bool {
		return a.deny == b.deny && a.flags == b.flags && a.mask == b.mask && a.spelling.Identifier == b.spelling.Identifier
	})
}

// Default is what an object has when no entry says more.
func Default() List {
	return List{{spelling: Spelling{"ALLOW", owner, "NO_FLAGS", "ALL_PERMS"}, mask: All}}
}

// Inherit returns the entries that an object gets from a container above it.
func (l List) Inherit(container bool) List {
	var out List
	for _, e := range l {
		flags := e.flags&^inheritOnly | inherited
		switch {
		case e.flags&noPropagate != 0:
			continue
		case !container && e.flags&objectInherit != 0:
			flags &^= objectInherit | containerInherit
		case container && e.flags&containerInherit != 0:
		case container && e.flags&objectInherit != 0:
			flags |= inheritOnly
		default:
			continue
		}
		e.flags = flags
		out = append(out, e)
	}
	return out
}

// Spelled returns the list for a client: inherited entries show their flags as
// they are now.
func (l List) Spelled() List {
	l = slices.Clone(l)
	for i, e := range l {
		if e.flags&inherited != 0 {
			l[i].spelling.Flags = spellFlags(e.flags, strings.HasPrefix(e.spelling.Flags, "0x"))
		}
	}
	return l
}
