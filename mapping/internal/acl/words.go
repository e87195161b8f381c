package acl

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

type word struct {
	name string
	bits uint32
}

var typeWords = []word{
	{"ALLOW", 0}, {"ACCESS_ALLOW", 0}, {"ACCESS_ALLOWED_TYPE", 0},
	{"DENY", 1}, {"ACCESS_DENY", 1}, {"ACCESS_DENIED_TYPE", 1},
	{"AUDIT", 2}, {"SYSTEM_AUDIT", 2}, {"SYSTEM_AUDIT_TYPE", 2},
}

// flagWords starts with the spelling that the gateway writes for each flag.
var flagWords = []word{
	{"OBJECT_INHERIT", objectInherit}, {"CONTAINER_INHERIT", containerInherit},
	{"NO_PROPAGATE", noPropagate}, {"INHERIT_ONLY", inheritOnly},
	{"IDENTIFIER_GROUP", identifierGroup}, {"INHERITED", inherited},
	{"NO_PROPAGATE_INHERIT", noPropagate}, {"NO_FLAGS", 0}, {"NONE", 0},
}

var maskWords = []word{
	{"READ_OBJECT", 0x1}, {"LIST_CONTAINER", 0x1},
	{"WRITE_OBJECT", 0x2}, {"ADD_OBJECT", 0x2},
	{"APPEND_DATA", 0x4}, {"ADD_SUBCONTAINER", 0x4},
	{"READ_METADATA", 0x8}, {"WRITE_METADATA", 0x10},
	{"EXECUTE", 0x20}, {"TRAVERSE_CONTAINER", 0x20},
	{"DELETE_OBJECT", 0x40}, {"DELETE_SUBCONTAINER", 0x40},
	{"READ_ATTRIBUTES", 0x80}, {"WRITE_ATTRIBUTES", 0x100},
	{"WRITE_RETENTION", 0x200}, {"WRITE_RETENTION_HOLD", 0x400},
	{"DELETE", 0x10000}, {"READ_ACL", 0x20000}, {"WRITE_ACL", 0x40000},
	{"WRITE_OWNER", 0x80000}, {"SYNCHRONIZE", 0x100000},
	{"READ_ALL", 0x9}, {"READ", 0x20089}, {"RW", 0x1F}, {"RW_ALL", 0x6006F}, {"ALL_PERMS", uint32(All)},
}

// parseBits reads names and hexadecimal numbers, joined by commas or bars.
func parseBits(field, text string, words []word) (uint32, error) {
	var bits, known uint32
	for _, w := range words {
		known |= w.bits
	}
	for _, item := range strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == '|' || r == ' ' }) {
		name := strings.ToUpper(item)
		if digits, ok := strings.CutPrefix(name, "0X"); ok {
			n, err := strconv.ParseUint(digits, 16, 32)
			if err != nil || uint32(n)&^known != 0 {
				return 0, fmt.Errorf("%s has %q, which is not a number made of the bits 0x%X", field, item, known)
			}
			bits |= uint32(n)
			continue
		}
		name = strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(name, "CDMI_ACE_"), "FLAGS_"), "_ACE")
		i := slices.IndexFunc(words, func(w word) bool { return w.name == name })
		if i < 0 {
			return 0, fmt.Errorf("%s has the unknown name %q; use names such as %s, or a number that starts with 0x", field, item, words[0].name)
		}
		bits |= words[i].bits
	}
	return bits, nil
}

func parseEntry(s Spelling) (Entry, error) {
	if s.Identifier == "" || strings.Trim(s.Type, ",| ") == "" || strings.Trim(s.Mask, ",| ") == "" {
		return Entry{}, errors.New("acetype, identifier and acemask must all be given")
	}
	if strings.HasSuffix(s.Identifier, "@") && !slices.Contains(special, s.Identifier) {
		return Entry{}, fmt.Errorf("the identifier %q is not one of %s", s.Identifier, strings.Join(special, ", "))
	}
	kind, typeErr := parseBits("acetype", s.Type, typeWords)
	flags, flagsErr := parseBits("aceflags", s.Flags, flagWords)
	mask, maskErr := parseBits("acemask", s.Mask, maskWords)
	if err := cmp.Or(typeErr, flagsErr, maskErr); err != nil {
		return Entry{}, err
	}
	if kind > 1 {
		return Entry{}, errors.New("the gateway keeps no audit log; use ALLOW or DENY")
	}
	if s.Flags == "" {
		s.Flags = "NO_FLAGS"
	}
	return Entry{s, kind == 1, flags, Mask(mask)}, nil
}

func spellFlags(flags uint32, hexadecimal bool) string {
	if hexadecimal {
		return fmt.Sprintf("0x%02X", flags)
	}
	var names []string
	for _, w := range flagWords {
		if flags&w.bits != 0 {
			names, flags = append(names, w.name), flags&^w.bits
		}
	}
	return strings.Join(names, ", ")
}
