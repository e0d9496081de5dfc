"""What a user can ask for. Each public function has its home here."""
