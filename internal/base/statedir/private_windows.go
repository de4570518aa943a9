package statedir

import (
	"fmt"

	"golang.org/x/sys/windows"
)

// makePrivate does what mode 0700 does elsewhere: Windows ignores the mode.
func makePrivate(dir string) error {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return err
	}
	return Restrict(dir, user.User.Sid.String(), "FA")
}

// Restrict replaces the access list of dir, which all below it inherits. SYSTEM and administrators get full control,
// the account with the given SID gets rights (in SDDL), and nobody else gets anything.
func Restrict(dir, sid, rights string) error {
	descriptor, err := windows.SecurityDescriptorFromString(
		fmt.Sprintf("D:P(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)(A;OICI;%s;;;%s)", rights, sid))
	if err != nil {
		return err
	}
	list, _, err := descriptor.DACL()
	if err != nil {
		return err
	}
	const what = windows.DACL_SECURITY_INFORMATION | windows.PROTECTED_DACL_SECURITY_INFORMATION
	if err := windows.SetNamedSecurityInfo(dir, windows.SE_FILE_OBJECT, what, nil, nil, list, nil); err != nil {
		return fmt.Errorf("cannot keep other users out of %s: %w", dir, err)
	}
	return nil
}
