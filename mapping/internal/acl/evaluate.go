package acl

import "slices"

const (
	owner         = "OWNER@"
	group         = "GROUP@"
	everyone      = "EVERYONE@"
	anonymous     = "ANONYMOUS@"
	authenticated = "AUTHENTICATED@"
	administrator = "ADMINISTRATOR@"
	adminUsers    = "ADMINUSERS@"
)

var special = []string{owner, group, everyone, anonymous, authenticated, administrator, adminUsers}

// Subject is who asks, as one object sees them.
type Subject struct {
	// Name is empty for a request without credentials.
	Name   string
	Groups []string
	Admin  bool
	// Owner says that they own the object, and InGroup that they are in its group.
	Owner, InGroup bool
}

// Verdict is the rights that the first entry to mention each has granted or denied.
type Verdict struct {
	Granted, Denied Mask
}

// Has reports whether all of the rights are granted.
func (v Verdict) Has(rights Mask) bool { return v.Granted&rights == rights }

// Evaluate walks the list in order. Rights that it does not mention go to the
// owner. An admin has every right whatever it says, so that no list can lock the
// operator out.
func (l List) Evaluate(s Subject) Verdict {
	if s.Admin {
		return Verdict{Granted: All}
	}
	var v Verdict
	for _, e := range l {
		if e.flags&inheritOnly != 0 || !e.names(s) {
			continue
		}
		if undecided := e.mask &^ (v.Granted | v.Denied); e.deny {
			v.Denied |= undecided
		} else {
			v.Granted |= undecided
		}
	}
	if s.Owner {
		v.Granted = All &^ v.Denied
	}
	return v
}

func (e Entry) names(s Subject) bool {
	switch who := e.spelling.Identifier; who {
	case everyone:
		return true
	case anonymous:
		return s.Name == ""
	case authenticated:
		return s.Name != ""
	case owner:
		return s.Owner
	case group:
		return s.InGroup
	case administrator, adminUsers:
		return s.Admin
	default:
		if e.flags&identifierGroup != 0 {
			return slices.Contains(s.Groups, who)
		}
		return who == s.Name
	}
}
