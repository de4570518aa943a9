package service

// unitFiles is a manager whose registration is text that changes from version to version.
type unitFiles interface {
	outdated() bool
	refresh() error
}

// Refresh brings the registration up to date after a package has replaced the program, as [Service.Install] does for a
// copy of it. It starts and stops nothing, and does nothing unless the service is installed.
func (s *Service) Refresh() error {
	if files, ok := s.manager.(unitFiles); ok {
		return files.refresh()
	}
	return nil
}

func (s *Service) outdated() bool {
	files, ok := s.manager.(unitFiles)
	return ok && files.outdated()
}
