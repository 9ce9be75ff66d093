# The files that CMake's find_package reads. Meson's own module for them would need CMake.
fs = import('fs')
prefix = get_option('prefix')
cmake_values = {
  'version': meson.project_version(),
  'include_dir': fs.as_posix(fs.relative_to(prefix / include_dir, prefix / library_dir)),
  'shared_dir': fs.as_posix(fs.relative_to(prefix / shared_dir, prefix / library_dir)),
  'shared_name': fs.name(shared_atomdec.full_path()),
}
foreach name : ['atomdec-config.cmake', 'atomdec-config-version.cmake']
  configure_file(
    input: f'@name@.in',
    output: name,
    configuration: cmake_values,
    format: 'cmake@',
    install_dir: library_dir / 'cmake/atomdec',
    install_tag: 'devel',
  )
endforeach
