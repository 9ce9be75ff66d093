# A C++ project that has atomdec as a subproject. `check` links the clone into subprojects/.
project('consumer', 'cpp', default_options: ['cpp_std=c++11', 'warning_level=3'])

test('consumer', executable('consumer', 'main.cpp', dependencies: dependency('atomdec')))
